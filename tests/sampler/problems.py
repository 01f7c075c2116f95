"""Problems that need no pilot run, with tuning that is far from even."""

import itertools
import warnings
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from vrnngp._model.data import padded_length
from vrnngp._model.observation.base import Gauge
from vrnngp._model.terms.index import pair_number
from vrnngp._plan import problem as plan
from vrnngp._sampler.problem import Catalog, Guide, Tuning
from vrnngp._start import padding
from vrnngp._start.assembly import Sizes, Start

CUTS = np.linspace(-1.5, 3.0, 4)
KNOTS = np.array([1.0, 9.0, 3.0, 2.0, 5.0])
LADDER = np.array([0, 2, 3, 4, 6, 8, 12, 20.0])
SLOTS = 10


def every_term(basis):
    pairs = itertools.combinations(range(len(basis.makeup.factors)), 2)
    return np.array(
        [*range(len(basis.makeup.own_kind)), *(pair_number(*p) for p in pairs)], "int32"
    )


def uneven_catalog(basis, rng):
    """Half of the terms are listed, and the others come by lot."""
    listed = every_term(basis)[::2]
    own = rng.dirichlet(np.full(len(basis.makeup.own_kind), 5)) * 0.5
    ends = rng.dirichlet(np.full(len(basis.makeup.factors), 5))
    rates, urges = rng.uniform(0.2, 1.3, (2, len(listed))).clip(max=1)
    return Catalog(listed, rates, urges, own, ends, np.int32(2), np.int32(2))


def blank_setup(X, y, gap_noise=None, **settings):
    with warnings.catch_warnings(action="ignore"):
        table, resolved, _ = plan.prepare(X, y, settings)
    return table, plan.make_setup(resolved, replace(table, gap_noise=gap_noise))


def blank_problem(setup, remainder, slots=SLOTS, spread=None):
    """(spec, problem), with no more padding than a few rows."""
    rng, d, spec = np.random.default_rng(0), len(setup.set_prior.weights), setup.spec
    sizes = Sizes(spec.model.width * remainder, slots)
    model = spread.added_to(setup.basis, spec.model, setup.data)[0] if spread else spec.model
    layout = replace(model, width=sizes.width).layout
    center = layout.flatten({}, d)
    gradients = 1.5 * rng.normal(size=(32, len(center)))
    births, deaths = rng.uniform(0.2, 1, (2, d)) * setup.controls.proposal_weights
    guide = Guide(np.float64(0.4), gradients, center + 0.3, births, deaths)
    tuning = Tuning(guide, np.float64(2), setup.basis and uneven_catalog(setup.basis, rng))
    gauge = Gauge(KNOTS, LADDER[: 8 if spec.observation.robust else 1])
    if spec.model.fixes_neighbors and spec.observation.information < 1:
        y = setup.data.y
        tuning = tuning._replace(
            stand_ins=np.stack([rng.normal(size=len(y)), rng.uniform(0.1, 0.7, len(y))])
        )
    with (
        patch.object(padding, "standard_columns", lambda *_: 0),
        patch.object(padding, "standard_rows", lambda n, *_: padded_length(n)),
    ):
        return setup.assemble(Start(sizes, np.ones(d), gauge, tuning, spread))
