"""Climbing the posterior from NumPy, over theta with optax and greedily over sets."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._model.linalg import solve_lower
from vrnngp._model.priors import LOGIT_GAMMA, SetPrior
from vrnngp._sampler.linear.latent import Regression
from vrnngp._support.compiled import kept

Tick = Callable[[], object]  # called at each evaluation; it returns True when time is short
OUT, STRAIGHT, CURVED = (False, False), (True, False), (True, True)
_DEAR_ROWS = 4000  # from here the NNGP's density without its gradient repays its compilation
_NEWTON_STEPS = 8
_FEWEST_FIRST_ROWS = 8000


def ascend(
    value_and_grad: Callable[[np.ndarray], tuple[Array, Array]],
    theta: np.ndarray,
    num_steps: int,
    rate: float,
) -> np.ndarray:
    """The best point on Adam's path uphill, at a rate that falls to zero."""
    state = np.int32(0), np.zeros_like(theta), np.zeros_like(theta)
    best, best_value = theta, -np.inf
    for step in range(num_steps):
        value, gradient = jax.device_get(value_and_grad(theta))
        if not np.isfinite(value + gradient.sum()):
            break
        if value > best_value:
            best, best_value = theta, value
        direction, state = _adam(gradient, state)
        theta = theta + rate * min(1, 2 - 2 * step / num_steps) * np.asarray(direction)
    return best


@kept
def _adam(gradient: Array, state: tuple) -> tuple[Array, tuple]:
    import optax  # slow to import, and not needed once this is compiled

    direction, new = optax.scale_by_adam(b2=0.95).update(gradient, optax.ScaleByAdamState(*state))
    return direction, tuple(new)


def with_part(members: Members, j: Any, part: tuple[bool, bool]) -> Members:
    """A copy in which the variables j are OUT, STRAIGHT or CURVED."""
    active, curved = members.active.copy(), members.curved.copy()
    active[j], curved[j] = part
    return Members(active, curved)


@dataclass(frozen=True)
class Objective:
    """The log posterior under the proper priors, for use from NumPy."""

    model: Model
    data: Data
    prior: SetPrior
    tick: Tick

    @property
    def own(self) -> slice:
        return self.model.layout.own

    def free(self, members: Members) -> np.ndarray:
        layout = self.model.layout
        return np.flatnonzero(
            np.append([True] * len(layout.shared), layout.of_each(members.curved))
        )

    def log_set_prior(self, members: Members) -> float:
        return float(_log_set_prior(self.model, self.data, self.prior, members))

    def value(self, members: Members, theta: np.ndarray) -> float:
        if (log_prior := self.log_set_prior(members)) == -np.inf:
            return log_prior
        if len(self.data.y) < _DEAR_ROWS and self.model.solver.num_neighbors:
            value = self.value_and_grad(members, theta)[0]
        else:
            self.tick()
            value = _value(self.model, self.data, members, theta)
        return float(
            np.nan_to_num(float(value) + log_prior, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        )

    def value_and_grad(self, members: Members, theta: np.ndarray) -> tuple[Array, Array]:
        self.tick()
        return _value_and_grad(self.model, self.data, members, theta)

    def compile_ahead(self, members: Members, theta: np.ndarray) -> None:
        _value_and_grad.prepare(self.model, self.data, members, theta)

    def refine(self, members: Members, theta: np.ndarray, num_steps: int = 30) -> np.ndarray:
        """On a long table most steps see the first rows only, where the solver skips the others."""
        rate, first = 0.25, self.data.num_rows // 8
        if first >= _FEWEST_FIRST_ROWS and not self.model.solver.num_neighbors:
            head = replace(self, data=self.data._replace(num_rows=first))
            theta, num_steps, rate = head.refine(members, theta, num_steps), num_steps // 3, 0.15
        return ascend(partial(self.value_and_grad, members), theta, num_steps, rate)

    def best_prefix(self, ranking: np.ndarray, theta: np.ndarray) -> tuple[Members, np.ndarray]:
        """The best set of top-ranked variables. Smaller sets need more noise, so try some."""
        forced, layout = np.array(self.prior.forced), self.model.layout
        members, gamma = Members(forced, forced), layout.unflatten(theta)["gamma"]
        best, best_value, best_size = (members, theta), -np.inf, 0
        for size in range(len(ranking) + 1):
            members = with_part(members, ranking[:size], CURVED)
            for drop in (0.0, 2.0, 5.0):
                tried = layout.shifted(theta, gamma=-min(drop, max(gamma + 1, 0)))
                if (value := self.value(members, tried)) > best_value:
                    best, best_value, best_size = (members, tried), value, size
            if size >= best_size + 6:
                break
        return best

    def improve(
        self, members: Members, theta: np.ndarray, variables: Iterable[int], parts: Iterable[tuple]
    ) -> Members:
        """Give each variable in turn the one of ``parts``, or its own, that is best."""
        value = self.value(members, theta)
        for j in variables:
            for part in parts:
                if part != (members.active[j], members.curved[j]):
                    other = with_part(members, j, part)
                    if (tried := self.value(other, theta)) > value:
                        members, value = other, tried
        return members

    def prune(self, members: Members, theta: np.ndarray) -> Members:
        """Take variables out of the kernel, or out altogether, the weakest first."""
        order = np.argsort(-theta[self.own])  # empty where all share one range
        return self.improve(members, theta, order[members.active[order]], (STRAIGHT, OUT))

    def by_promise(self, members: Members, theta: np.ndarray, others: np.ndarray) -> np.ndarray:
        """``others`` in order of the posterior's pull on their range, when that is far out.

        It also sees interactions with the curved variables. Each evaluation takes as many
        variables as the block has room for.
        """
        far, pull = theta.copy(), np.full(len(members.active), -np.inf)
        far[self.own][others], waiting = 7.0, list(others)
        while waiting:
            tried = self.filled(members, waiting, stop=True)
            batch = np.flatnonzero(tried.curved & ~members.curved)
            if len(batch):
                pull[batch] = -np.asarray(self.value_and_grad(tried, far)[1])[self.own][batch]
            waiting = waiting[max(1, len(batch)) :]
        return others[np.argsort(-np.nan_to_num(pull[others]), kind="stable")]

    def residuals(self, members: Members, theta: np.ndarray) -> np.ndarray:
        """What the kernel and the trend leave of each row, on the scale of its noise."""
        return np.asarray(_residuals(self.model, self.data, members, theta))[: self.data.num_rows]

    def filled(self, members: Members, variables: Iterable[int], stop: bool = False) -> Members:
        """With as many of them curved as fit, or with those up to the first that does not."""
        sizes = self.data.sizes
        for j in variables:
            more = with_part(members, j, CURVED)
            if (
                sizes @ more.active <= self.model.width
                and sizes @ more.curved <= self.model.kernel_width
            ):
                members = more
            elif stop:
                break
        return members

    def admissible(self, members: Members, ranking: np.ndarray) -> Members:
        """``members`` if the prior allows them, or else the closest set that it does allow."""
        if self.log_set_prior(members) > -np.inf:
            return members
        weights, forced = np.asarray(self.prior.weights), np.array(self.prior.forced)
        flat: Any = np.zeros(len(weights) + 1), np.ones(len(weights))
        any_size = self.prior._replace(log_size=flat[0], weights=flat[1])
        options = [Members(forced, forced)]
        for j in sorted(ranking, key=lambda j: (weights[j] == 0, not members.active[j])):
            more = with_part(options[-1], j, CURVED)
            if replace(self, prior=any_size).log_set_prior(more) > -np.inf:
                options.append(more)
        options = [option for option in options if self.log_set_prior(option) > -np.inf]
        if not options:
            raise ValueError(
                "No set of variables has positive prior probability. Check that always_include "
                "names no collinear columns and agrees with size_prior, prior_weights and "
                "max_active."
            )
        return min(options, key=lambda option: (option.active ^ members.active).sum())

    def mode(self, members: Members, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best theta and the curvature of its free entries, by Newton's method."""
        free = self.free(members)
        for _ in range(_NEWTON_STEPS):
            value, gradient = jax.device_get(self.value_and_grad(members, theta))
            curvature = self._curvature(members, theta, gradient)
            step = np.zeros_like(theta)
            step[free] = np.linalg.solve(curvature, np.nan_to_num(gradient[free]))
            if not step @ gradient > 0.5:
                break
            step /= max(1, np.abs(step).max() / 2)
            for length in (1, 0.5, 0.25, 0.1):
                if self.value_and_grad(members, theta + length * step)[0] > value:
                    theta = theta + length * step
                    break
        return theta.copy(), curvature

    def _curvature(self, members: Members, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Minus the Hessian, by differences of gradients, made positive definite."""
        free, h = self.free(members), 1e-3
        moved = [
            self.value_and_grad(members, theta + h * (np.arange(len(theta)) == j))[1] for j in free
        ]
        matrix = np.nan_to_num((gradient - np.array(moved))[:, free] / h, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return (vectors * np.maximum(np.abs(values), 2 / LOGIT_GAMMA.sd**2)) @ vectors.T


def _log_density(model: Model, data: Data, members: Members, theta: Array) -> Array:
    block = model.gather(data, members)
    points = model.points(data, block, model.own_neighbors(data, block))
    log_likelihood = model.log_likelihood(data, block, points, theta)
    return log_likelihood + model.layout.log_prior(members.curved, theta)


_value = kept(_log_density, static_argnums=0)


@partial(kept, static_argnums=0)
def _value_and_grad(
    model: Model, data: Data, members: Members, theta: Array
) -> tuple[Array, Array]:
    return jax.value_and_grad(_log_density, argnums=3)(model, data, members, theta)


@partial(kept, static_argnums=0)
def _residuals(model: Model, data: Data, members: Members, theta: Array) -> Array:
    block, values = model.gather(data, members), model.layout.values(theta)
    points = model.points(data, block, data.neighbors)
    factor = model.solver.factor(points, model.covariance(block, values))
    fitted = Regression.of(data, factor, points.X, model.trend_prior(data, block, values))
    beta = solve_lower(fitted.conjugate.factor, fitted.conjugate.shift, transpose=True)
    return factor.whiten((data.y - fitted.trend @ beta)[:, None])[:, 0]


@partial(kept, static_argnums=0)
def _log_set_prior(model: Model, data: Data, prior: SetPrior, members: Members) -> Array:
    return model.log_set_prior(data, prior, members)
