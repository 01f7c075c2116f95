"""The cheapest solver that is close to the exact GP, judged on the first rows.

A solver's loss is its Kullback-Leibler divergence from the exact GP, in nats a row.
"""

from collections.abc import Iterable
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import solve_triangular

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._model.default import DefaultModel
from vrnngp._model.noise import only_groups
from vrnngp._model.solvers.exact import between, correlation_matrix
from vrnngp._start.associations import gain_from_neighbors
from vrnngp._start.optimization import Objective
from vrnngp._start.screening import Explanation
from vrnngp._support.compiled import kept

RANKS = (32, 64, 128)
_NEIGHBORS = 12  # beside a low rank, where the settings allow all rows
_ROWS = 400
LONG_ROWS = 1200  # beyond, the first choice is looked at again after a fit
CLOSE = 0.025
_SLACK = 1.5  # for the solver in use, since another means compiling and warming up again
_FAIR_SHARE = 0.25  # of all that the kernel says, which is lost at most, apart from the slack

Position = tuple[Members, np.ndarray, np.ndarray]  # with theta and z


class Choice(NamedTuple):
    """0 stands for none. With neither, the GP is exact."""

    rank: int
    num_neighbors: int


def options_for(model: Model, data: Data, max_rank: int) -> list[Choice]:
    """The `candidates` that can hold the noise that these rows share."""
    context = np.asarray(data.context)
    tied = model.noise_lines(context) and not only_groups(model.noise_terms, context)
    return candidates(int(data.num_rows), max_rank, model.solver.num_neighbors, bool(tied))


def candidates(
    n: int, max_rank: int, num_neighbors: int | None, tied: bool = False
) -> list[Choice]:
    """What the settings allow, cheapest first. Without ``num_neighbors``, that has the exact GP."""
    if not max_rank:
        return [Choice(0, num_neighbors or 0)]
    ranks = sorted({max_rank, *(min(rank, max_rank) for rank in RANKS)})
    beside = Choice(ranks[0], min(num_neighbors or _NEIGHBORS, n - 1))
    exact = [] if num_neighbors else [Choice(0, 0)]

    def cost(choice: Choice) -> float:
        """Microseconds a row for a density and its share of a gradient, as measured on a CPU."""
        rank, m = choice
        return (n / 270) ** 2 + n / 240 if not rank else 0.3 + (rank / 64) ** 2 + m / 2.5

    alone = [] if tied else [Choice(rank, 0) for rank in ranks]
    ordered = sorted([*alone, beside, *exact], key=cost)
    if exact:  # the least rank stays, as its compiled code is likely to be there
        return [*dict.fromkeys([*alone[:1], *ordered[: ordered.index(exact[0]) + 1]])]
    return ordered


def choose_solver(
    model: DefaultModel,
    data: Data,
    positions: Iterable[Position],
    options: list[Choice],
    current: Choice | None = None,
) -> tuple[Choice, bool]:
    """The first option from ``current`` on that is close at these positions, or the closest.

    Also returns whether it keeps most of what the kernel says. A chain also visits kernels with
    detail that its solver drops and that the target does not have. So the ``current`` solver is
    charged only the share of its loss that the positions' z bear out.
    """
    if len(options) == 1:
        return options[0], True
    n = min(int(data.num_rows), _ROWS)
    head, growth = data.head(n, _ROWS), int(data.num_rows) / n
    # All rows of a long table leave the kernel smoother than the screening's few did.
    hopeful = not current and data.num_rows > LONG_ROWS
    cases = [
        _Case(np.asarray(z)[:n], *np.asarray(_matrices(model, head, members, theta))[:, :n, :n])
        for members, theta, z in positions
    ]

    @cache
    def loss(choice: Choice) -> float:
        try:
            expected, shown, grown = np.mean([case.losses(choice, growth) for case in cases], 0)
        except np.linalg.LinAlgError:  # next to no noise
            return 1e9 if choice.num_neighbors else np.inf
        if choice != current:
            return expected / _SLACK if hopeful else grown
        return max(shown, grown * min(shown / max(expected, 1e-12), 1)) / _SLACK

    options = options[options.index(current) :] if current else options
    for choice in options:
        if loss(choice) <= CLOSE:
            return choice, True
    best = min(options, key=loss)
    whole = np.mean([_divergence(case.K, np.diag(case.K.diagonal())) for case in cases])
    return best, not loss(best) > _FAIR_SHARE * whole


def second_choice(
    screener: DefaultModel,
    objective: Objective,
    fit: Explanation,
    options: list[Choice],
    first: Choice,
) -> Choice:
    """The solver, judged by a fit to all rows."""
    (members, theta, _), data = fit, objective.data
    position = members, theta, np.asarray(data.y)
    choice = choose_solver(screener, data, [position], options, first)[0]
    if choice == first and first.rank and not first.num_neighbors:
        ranges = np.where(members.curved, np.exp(theta[objective.own]), np.inf)
        if gain_from_neighbors(data, ranges, objective.residuals(members, theta)) > CLOSE:
            return next(choice for choice in options if choice.num_neighbors)
    return choice


class _Case(NamedTuple):
    """Covariances at one position."""

    z: np.ndarray
    K: np.ndarray
    signal: np.ndarray  # K without the noise
    trend: np.ndarray  # with any bends

    def losses(self, choice: Choice, growth: float) -> tuple[float, float, float]:
        """The expected one, that which z shows, and the first on ``growth`` times the rows."""
        (_, K, signal, _), (rank, m) = self, choice
        if not rank:
            return 0, 0, 0
        anchors = signal[:rank, :rank] + 1.5e-8 * np.eye(len(signal[:rank]))
        F = solve_triangular(np.linalg.cholesky(anchors), signal[:rank], lower=True)
        rest = K - F.T @ F
        left = _nngp_form(rest, K, m) if m else K - signal + np.diag((signal - F.T @ F).diagonal())
        approximate = F.T @ F + left
        loss = _divergence(K, approximate)
        # Ever more rows can tell ever more of what is left, but they also bring closer neighbours.
        most = loss if m else np.log(rest.diagonal() / (K - signal).diagonal()).mean() / 2
        shown = self._log_likelihood(K) - self._log_likelihood(approximate)
        return loss, shown, max(loss, min(growth * loss, most))

    def _log_likelihood(self, K: np.ndarray) -> float:
        root = np.linalg.cholesky(K + self.trend)
        white = solve_triangular(root, self.z, lower=True)
        return -np.log(root.diagonal()).mean() - np.log(white @ white) / 2


def _divergence(K: np.ndarray, approximate: np.ndarray) -> float:
    ratio = solve_triangular(np.linalg.cholesky(approximate), np.linalg.cholesky(K), lower=True)
    return float((ratio**2).sum() / len(K) - 1) / 2 - np.log(ratio.diagonal()).mean()


def _nngp_form(rest: np.ndarray, K: np.ndarray, m: int) -> np.ndarray:
    """Of ``rest``, with the earlier rows that K ties each one to most."""
    n, L = len(K), np.zeros_like(K)
    L[:m, :m] = np.linalg.inv(np.linalg.cholesky(rest[:m, :m]))
    rows = np.arange(m, n)[:, None]
    near = np.hstack([np.argsort(-np.tril(K + 1, -1)[m:], axis=1)[:, :m], rows])
    L[rows, near] = np.linalg.inv(np.linalg.cholesky(rest[near[:, :, None], near[:, None]]))[:, -1]
    root = solve_triangular(L, np.eye(n), lower=True)
    return root @ root.T


@partial(kept, static_argnums=0)
def _matrices(model: DefaultModel, data: Data, members: Members, theta: Array) -> tuple[Array, ...]:
    """Where y tells less than z would, the solver is judged as if z had more noise."""
    blur = max(model.least_slope**2 - 1, 0)
    block, values = model.gather(data, members), model.layout.values(theta)
    points, covariance = model.points(data, block, data.neighbors), model.covariance(block, values)
    Z, prior = jnp.column_stack([data.present, points.X]), model.trend_prior(data, block, values)
    B, covariance = covariance.bent(points.X), covariance._replace(bends=None)
    return (
        correlation_matrix(points, covariance) + blur * (1 - values["gamma"]) * jnp.eye(len(Z)),
        between(points, points, covariance._replace(noise=None)),
        (Z / jnp.maximum(prior.precision, 0.01)) @ Z.T + B @ B.T,
    )
