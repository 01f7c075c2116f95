"""Simulation-based calibration of `fit` itself, with the warp and outliers on.

So it covers the warm start, the padding and the adaptation too. `fit` takes the target's units, the
warp's knots and the outliers' sizes from y, and then no prior could simulate y. They are fixed
here, and sigma2 and the intercept get proper priors.
"""

from contextlib import ExitStack, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from vrnngp._sampler.observed import latent

import vrnngp
from tests.sampler.joint import IDENTITY, PRECISION, Joint, ProperModel, calibrated
from tests.sampler.problems import KNOTS, LADDER
from tests.sampler.test_calibration import no_jacobian
from vrnngp._model.observation.base import Observation
from vrnngp._plan import problem
from vrnngp._start import first_guess

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore")]
ROWS = 24
SETTINGS = {"input_transform": "none", "outcome": "continuous", "progress": False}
LENGTHS = {"num_chains": 2, "num_samples": 100}


def ranks(count, fault):
    """Of the true values among the draws of fits, from 0 to 1 with ties broken by chance."""

    class Model(ProperModel):
        """A class of its own for each call, so that no code compiled under other patches serves."""

    def model(*arguments, **options):
        return Model(*arguments, **options | {"intercept_precision": PRECISION})

    def in_given_units(X, y, prepare_table=problem.prepare_table, **options):
        return replace(prepare_table(X, y, **options), y=y)

    joint, found = Joint(ROWS, 4, count), []
    truth, X = joint.prior(), joint.data.columns.T[:ROWS]
    kind = np.unique(X[:, 3:], axis=0, return_inverse=True)[1].ravel().astype(str)
    frame = pd.DataFrame(X[:, :3]).assign(kind=kind)
    with ExitStack() as stack:
        for change in [
            patch.dict("os.environ", VRNNGP_CACHE="off"),
            patch.object(problem, "DefaultModel", model),
            patch.object(problem, "prepare_table", in_given_units),
            patch.object(Observation, "knots", lambda *_: KNOTS),
            patch.object(first_guess, "make_ladder", lambda *_: LADDER),
            patch.object(latent, "IDENTITY_PROBABILITY", IDENTITY),
            patch.object(vrnngp.Fit, "_announce"),  # the model's checks, which change no draw
            fault,
        ]:
            stack.enter_context(change)
        for i, y in enumerate(joint.simulate(truth)[0][:, :ROWS]):
            draws = vrnngp.fit(frame, y, seed=i, **LENGTHS, **SETTINGS)._run.draws
            true = {name: values[i] for name, values in truth.items()}
            pairs = {
                "gamma": (draws["gamma"], expit(true["theta"][0])),
                "tau": (draws["tau"], np.exp(true["theta"][1])),
                "sigma2": (draws["sigma2"], true["sigma2"]),
                "intercept": (draws["intercept"], true["coefficients"][0]),
                "beta": (draws["beta"][..., 0], true["coefficients"][1]),
                "size": (draws["active"].sum(-1), (true["part"] > 0).sum()),
                "curved": (draws["curved"].sum(-1), (true["part"] == 2).sum()),
                "warp": (draws["warp"], true["warp"]),
                "regular": (draws["outlier_weights"][..., 0], true["weights"][0]),
            }
            u = joint.rng.random()
            found.append({k: (v < t).mean() + u * (v == t).mean() for k, (v, t) in pairs.items()})
    return pd.DataFrame(found)


def p_values(ranks):
    values = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    print(values.round(4).to_dict())
    return values


def test_the_truth_ranks_uniformly():
    assert calibrated(p_values(ranks(100, nullcontext())))


def test_half_as_many_fits_show_a_warp_without_its_jacobian():
    assert not calibrated(p_values(ranks(50, no_jacobian())))
