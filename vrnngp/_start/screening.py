"""Screening: fit all ranges at once with optax on a subsample, and rank the variables.

The fit is an exact Matern GP with an L1 penalty on the inverse ranges. It sees interactions,
which single add/remove moves would need thousands of tries to find.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model import marginal
from vrnngp._model.covariance import Covariance, matern52
from vrnngp._model.data import Block, Data, Members
from vrnngp._model.default import DefaultModel
from vrnngp._model.linalg import whitening_matrix
from vrnngp._model.priors import LOG_RHO, SetPrior
from vrnngp._model.solvers import exact
from vrnngp._start.associations import suspects
from vrnngp._start.modes import FARTHEST
from vrnngp._start.optimization import CURVED, STRAIGHT, Objective, Tick, ascend
from vrnngp._support.compiled import kept

_PENALTY = 2.0
_WILD = 4.0  # robust standard deviations of the leave-one-out errors


class Explanation(NamedTuple):
    members: Members
    theta: np.ndarray
    ranking: np.ndarray  # the variables that were free to enter, likeliest first


class Screening(NamedTuple):
    explanations: list[Explanation]  # the best, and perhaps another that is about as good
    relevance: np.ndarray
    predictions: np.ndarray  # of the first rows, each from the others
    error_scale: float  # their typical error


def screened_rows(n: int) -> int:
    """How many of a table's n rows the screening has room for."""
    return 128 if n <= 128 else 320 if n <= 640 else 400 if n < 4000 else 600


def screen(
    model: DefaultModel,
    data: Data,
    prior: SetPrior,
    allowed: np.ndarray,
    robust: bool,
    tick: Tick,
) -> Screening:
    """Four fits: plain; from what its errors point to; with large bends; without the winners."""
    n, d, layout = int(data.num_rows), len(allowed), model.layout
    data, real = data.head(min(n, screened_rows(n)), screened_rows(n)), int(data.num_variables)
    sparse: Any = -np.log(real + 1.0) * np.arange(d + 1), np.ones(d)
    prior = prior._replace(log_size=sparse[0], weights=sparse[1])
    objective = Objective(model, jax.device_put(data), prior, tick)
    plain = layout.flatten({"gamma": 1.0, "rho": np.log(2 * np.sqrt(real))}, d)
    objective.compile_ahead(Members(allowed, allowed), plain)
    fits = [_explain(objective, allowed, plain)]

    z = np.asarray(data.y)[: data.num_rows]
    errors = _errors(objective, fits[0])
    predictions = z - errors
    if robust:  # or the next fit takes inert variables to explain them
        wild = np.abs(errors) > max(_WILD * _robust_sd(errors), np.quantile(np.abs(errors), 0.9))
        data, errors = data._replace(y=data.y - _padded(errors * wild, data)), errors * ~wild
        objective = replace(objective, data=jax.device_put(data))
    if not tick():
        log_rho, (smooth, rough) = np.full(d, np.log(8 * np.sqrt(real))), suspects(data, errors)
        log_rho[smooth], log_rho[rough], active = LOG_RHO.mean + 0.5, 0.0, fits[0].members.active
        log_rho[active] = np.minimum(fits[0].theta[layout.own][active], LOG_RHO.mean + 1)
        fits.append(_explain(objective, allowed, layout.flatten({"gamma": 2.0, "rho": log_rho}, d)))
    relevance = np.zeros(d)
    for fit in fits:
        relevance[fit.ranking[: fit.members.active.sum() + 4]] = 0.05
    best = _best(objective, fits)
    if model.bend_places and not tick():
        best = _best(objective, [best, _bent(objective, best)])
    rivals = [] if tick() else _rivals(objective, allowed, best, plain)
    relevance[best.members.active] = 0.9
    return Screening([best, *rivals], relevance, predictions, _robust_sd(_errors(objective, best)))


def _explain(objective: Objective, allowed: np.ndarray, theta: np.ndarray) -> Explanation:
    def value_and_grad(theta: np.ndarray) -> tuple[Array, Array]:
        objective.tick()
        return _all_ranges(objective.model, objective.data, allowed, theta)

    theta = ascend(value_and_grad, theta, 60, 0.25)
    order = np.argsort(theta[objective.own], kind="stable")
    ranking = order[(allowed & ~np.asarray(objective.prior.forced))[order]]
    members, theta = objective.best_prefix(ranking, theta)
    theta = objective.refine(members, theta)
    return Explanation(objective.prune(members, theta), theta, ranking)


def _best(objective: Objective, fits: list[Explanation]) -> Explanation:
    return max(fits, key=lambda fit: objective.value(*fit[:2]))


def _bent(objective: Objective, fit: Explanation) -> Explanation:
    """Refitted from large bends and longer ranges. A valley parts that from the kernel's fit."""
    layout, theta = objective.model.layout, fit.theta.copy()
    theta[layout.position("bend")] = 1.0
    theta[layout.own] += fit.members.curved
    return fit._replace(theta=objective.refine(fit.members, theta, 45))


def _rivals(
    objective: Objective, allowed: np.ndarray, best: Explanation, theta: np.ndarray
) -> list[Explanation]:
    """What explains y without the winners, with those of them back that it still needs."""
    winners = best.members.active & ~np.asarray(objective.prior.forced)
    if not winners.any() or not (allowed & ~best.members.active).any():
        return []
    members, theta, _ = _explain(objective, allowed & ~winners, theta)
    if not (members.active & ~best.members.active).any():
        return []
    theta[objective.own][winners] = best.theta[objective.own][winners]
    returning = best.ranking[winners[best.ranking]]
    members = objective.improve(members, theta, returning, (STRAIGHT, CURVED))
    theta = objective.refine(members, theta)
    members = objective.prune(members, theta)
    value, top = objective.value(members, theta), objective.value(*best[:2])
    gained, lost = members.active & ~best.members.active, winners & ~members.active
    differs = gained.any() and lost.any()
    # The sets are judged here on a subsample and a first guess at z, so only roughly.
    close = value > top - 2 * FARTHEST
    return [Explanation(members, theta, best.ranking)] if differs and close else []


def _errors(objective: Objective, fit: Explanation) -> np.ndarray:
    errors = _left_out_errors(objective.model, objective.data, fit.members, fit.theta)
    return np.nan_to_num(np.asarray(errors)[: int(objective.data.num_rows)])


def _robust_sd(errors: np.ndarray) -> float:
    return float(1.4826 * np.median(np.abs(errors)))


def _padded(values: np.ndarray, data: Data) -> np.ndarray:
    return np.pad(values, (0, len(data.y) - len(values)))


@partial(kept, static_argnums=0)
def _all_ranges(
    model: DefaultModel, data: Data, allowed: Array, theta: Array
) -> tuple[Array, Array]:
    """The trend has only the columns that are always in it."""
    inside, layout = allowed[data.variable], model.layout
    block = Block(data.columns.T, inside, inside, jnp.arange(len(inside)), data.variable)
    no_block = Block(*(part[..., :0] for part in block))
    model, nobody = replace(model, kernel_width=len(inside), bend_places=0), jnp.zeros_like(allowed)

    def penalised(theta: Array) -> Array:
        values = layout.values(theta)
        covariance: Covariance = model.covariance(block, values)._replace(correlation=matern52)
        K = exact.correlation_matrix(model.points(data, block, data.neighbors), covariance)
        Z = jnp.column_stack([data.present, data.fixed.T * data.present[:, None], data.y])
        trend_prior = model.trend_prior(data, no_block, values)
        log_det, gram = exact.log_det_and_gram(K, Z)
        total, _ = marginal.integrate(log_det, gram, data.num_rows, *trend_prior)
        return total + layout.log_prior(nobody, theta) - _PENALTY * (1 / values["rho"]).sum()

    return jax.value_and_grad(penalised)(theta)


@partial(kept, static_argnums=0)
def _left_out_errors(model: DefaultModel, data: Data, members: Members, theta: Array) -> Array:
    """With the trend's prior as a part of K, so that a row does not vote on its own prediction."""
    block, values = model.gather(data, members), model.layout.values(theta)
    points, prior = (
        model.points(data, block, data.neighbors),
        model.trend_prior(data, block, values),
    )
    Z = jnp.column_stack([data.present, points.X * data.present[:, None]])
    K = exact.correlation_matrix(points, model.covariance(block, values))
    K += (Z / jnp.maximum(prior.precision, 0.01)) @ Z.T
    return exact.DenseFactor(whitening_matrix(K)).leave_one_out(data.y)[0]
