"""How far a fit's probabilities are from the exact GP's, by importance weights on further draws."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax
from vrnngp._sampler.chains import advance
from vrnngp._start.optimization import Objective

from benchmarks.records import Record
from vrnngp import Fit
from vrnngp._model.data import padded_length
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._sampler.pytrees import take
from vrnngp._support.device import x64
from vrnngp._support.threads import one_blas_thread

_DRAWS, _THINNING = 80, 3  # of each chain


def compare(fit: Fit) -> Record:
    """The weights' effective number says how far the figure can be trusted."""
    kernel, states = fit._run.kernel, fit._run.states
    data, prior, _, _ = kernel.problem
    short = data.head(fit.num_rows, padded_length(fit.num_rows))
    models = (replace(kernel.spec.model, solver=ExactSolver()), short), (kernel.spec.model, data)
    sets, log_ratios = [], []
    with x64(), one_blas_thread():
        for _ in range(_DRAWS):
            states, _ = advance(kernel, states, _THINNING, "threads")
            for chain in range(len(states.theta)):
                members, theta, z = take((states.members, states.theta, states.latent.z), chain)
                exact, own = (
                    Objective(model, rows._replace(y=z[: len(rows.y)]), prior, bool).value(
                        members, theta
                    )
                    for model, rows in models
                )
                sets.append(members.active)
                log_ratios.append(exact - own)
    weights = softmax(log_ratios)
    gap = np.abs(weights @ sets - np.mean(sets, 0)).max()
    return {"exact_gap": gap, "effective_weights": 1 / (weights @ weights)}
