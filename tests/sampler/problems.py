"""Problems that need no warm start, and the stated priors written out again."""

import itertools
import warnings

import numpy as np

from vrnngp._model.data import Members, padded_length
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._plan import problem as plan
from vrnngp._sampler.problem import Modes, Sizes, Start

PRIORS = {
    "gamma": (2, 4),
    "tau": (-1.5, 1),
    "roughness": (0, 3),
    "bend": (-0.7, 1.25),
    "group_ratio": (0, 2.5),
    "time_ratio": (0, 2.5),
    "time_range": (0, 1.5),
    "exposure_ratio": (0, 2.5),
    "rho": (np.log(3), 1.25),
}
GAMMA_PRIORS = {"continuous": (2, 4), "bounded": (1.5, 2.5), "binary": (0.5, 1)}
GAMMA_PRIORS |= dict.fromkeys(["count", "rate", "ordinal"], (1, 1.5))
CUTS = np.linspace(-1.5, 3.0, 4)
KNOTS = np.array([1.0, 9.0, 3.0, 2.0, 5.0])
LADDER = np.array([0, 2, 3, 4, 6, 8, 12, 20.0])


def parts(d):
    """Every way for d variables to be out (0), straight (1) or curved (2)."""
    return np.array(list(itertools.product(range(3), repeat=d)))


def members_of(part):
    return Members(part > 0, part == 2)


def theta_prior(model, d, outcome="continuous"):
    """The means and standard deviations, in the order of theta."""
    priors, layout = PRIORS | {"gamma": GAMMA_PRIORS[outcome]}, model.layout
    priors |= {"rho": (np.log(7), 1.75)} if model.bend_places else {}
    return np.array([priors[p.name] for p in layout.shared + (layout.each,) * d if p]).T


def blank_problem(X, y, **settings):
    """(table, spec, problem). Many sets have a mode near the prior, so that jumps are accepted.

    The solver has a low rank only if ``max_rank`` is given, and neighbours beside it only if
    ``num_neighbors`` is.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table, resolved, _ = plan.prepare(X, y, settings)
    spec, d = plan.make_spec(resolved, table), len(table.encoding.candidates)
    model, observation, rng = spec.model, spec.observation, np.random.default_rng(0)
    means, sds = theta_prior(model, d, table.encoding.outcome)
    sets = np.pad(parts(min(d, 4))[::-1], ((0, 0), (0, max(0, d - 4))))
    sets = sets if spec.trend_moves else sets[(sets != 1).all(1)]
    roots = np.tile(np.eye(model.max_free(len(means))), (len(sets), 1, 1))
    for root, part in zip(roots, sets, strict=True):
        free = sds[: len(model.layout.shared) + model.layout.of_each(part == 2).sum()]
        skew = np.tril(rng.normal(0, 0.15, (len(free), len(free))))
        root[: len(free), : len(free)] = (np.eye(len(free)) + skew) / free[:, None]
    thetas = rng.normal(means, 0.3, (len(sets), len(means)))
    warps = 1.0 * (np.arange(len(sets)) % 2)
    modes = Modes(members_of(sets), thetas, roots, warps, np.full(len(sets), 1 / len(sets)))
    ladder = LADDER[: 8 if observation.robust else 1]
    rows = np.zeros(padded_length(len(table.y)) * observation.has_latent)
    latent = Latent(rows, rows, rows > 0, np.zeros(()), np.ones(len(ladder)) / len(ladder))
    latent = latent._replace(parameters=CUTS if resolved.outcome == "ordinal" else None)
    gradients = 3 * rng.normal(size=(32, len(means))) / sds
    rank = settings.get("max_rank", 0)
    alone = rank and "num_neighbors" not in settings
    shape = model.width, model.width, rank, 0 if alone else model.solver.num_neighbors or 0
    # The charge on a low rank is a factor of theta's prior, which `Joint` leaves out.
    bends = 2 * model.bend_places, 7  # as on long tables
    sizes = Sizes(*np.array([padded_length(len(table.y)), 0, *shape, 0, *bends], np.int32))
    start = Start(
        modes,
        np.full(d, 0.3),
        gradients,
        0 * gradients,
        np.ones(d),
        sizes,
        Gauge(KNOTS, ladder),
        latent,
        revisable=np.False_,
        too_coarse=np.False_,
    )
    return table, *plan.make_problem(resolved, table, False, start)
