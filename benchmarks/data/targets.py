"""Targets as they are recorded: a simulated family with a problem for each kind."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import vrnngp
from benchmarks.problems import DRIVERS, Problem, named
from benchmarks.records import Record

ROWS, NEW_ROWS, COLUMNS, NOISE = 200, 1000, 20, 0.4
_TOTAL = ROWS + NEW_ROWS
_TIED = 4  # the inert column that follow-up and exposure are tied to
_SHAPES: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda x: np.sin(1.5 * x),
    lambda x: np.abs(x),
    lambda x: np.tanh(2 * x),
    lambda x: np.logaddexp(0, 3 * x),
]


class Latent(NamedTuple):
    """The drivers are the first four columns, and have equal parts in a signal of variance 1."""

    X: np.ndarray
    parts: np.ndarray
    rng: np.random.Generator

    @property
    def signal(self) -> np.ndarray:
        return self.parts.sum(1)

    def noisy(self) -> np.ndarray:
        return self.signal + NOISE * self.rng.normal(size=_TOTAL)


class Target(NamedTuple):
    recorded: Any  # what the fit is given
    true: np.ndarray | None  # what intervals should cover, where there are any
    ends: tuple[float, float] = (-np.inf, np.inf)
    settings: dict[str, Any] = {}  # noqa: RUF012
    columns: dict[str, np.ndarray] = {}  # noqa: RUF012


def latent(seed: int) -> Latent:
    rng = np.random.default_rng(seed)
    X = 0.2**0.5 * rng.normal(size=(_TOTAL, 1)) + 0.8**0.5 * rng.normal(size=(_TOTAL, COLUMNS))
    parts = np.column_stack([shape(X[:, j]) for j, shape in enumerate(_SHAPES)])
    parts = (parts - parts.mean(0)) / parts.std(0)
    return Latent(X, parts / parts.sum(1).std(), rng)


def plain(made: Latent) -> Target:
    y = 50 + 10 * made.noisy()
    return Target(y, y)


def capped(made: Latent) -> Target:
    z = made.noisy()
    y = np.minimum(100 + 10 * (z - np.quantile(z, 0.6)), 100)
    return Target(y, y, (-np.inf, 100))


def below_limit(made: Latent) -> Target:
    """Two laboratories, whose limits hide 30% and 50%."""
    y = np.exp(0.8 * made.noisy())
    limits = made.rng.choice(np.quantile(y, [0.3, 0.5]), _TOTAL)
    cells = [f"<{limit}" if v < limit else v for v, limit in zip(y, limits, strict=True)]
    return Target(np.array(cells, object), y, (0, np.inf))


def lifetimes(made: Latent) -> Target:
    """Weibull, of which 40% outlast their follow-up."""
    life = made.signal - NOISE * (made.rng.gumbel(size=_TOTAL) - np.euler_gamma) * 6**0.5 / np.pi
    watched = 0.8 * made.X[:, _TIED] + 0.3 * made.rng.normal(size=_TOTAL)
    watched += np.quantile(life - watched, 0.6)
    recorded, ended = np.exp(np.minimum(life, watched)), life <= watched
    return Target(recorded, np.exp(life), (0, np.inf), {"event": "event"}, {"event": ended})


def proportions(made: Latent) -> Target:
    y = made.rng.binomial(20, expit(2.5 * made.noisy())) / 20
    return Target(y, y, (0, 1))


def ratings(made: Latent) -> Target:
    z = made.noisy()
    y = 1 + np.searchsorted(np.quantile(z, [0.1, 0.3, 0.6, 0.85]), z)
    return Target(y, y, (1, 5), {"outcome": "ordinal"})


def exposure(made: Latent) -> Target:
    years = np.exp(0.8 * made.X[:, _TIED] + 0.5 * made.rng.normal(size=_TOTAL))
    y = made.rng.poisson(4 * years * np.exp(0.7 * made.signal))
    return Target(y, y, (0, np.inf), {"exposure": "years"}, {"years": years})


def crossed(made: Latent) -> Target:
    labels = {"tool": made.rng.integers(8, size=_TOTAL), "day": made.rng.integers(20, size=_TOTAL)}
    y = made.noisy() + sum(0.6 * made.rng.normal(size=20)[codes] for codes in labels.values())
    return Target(y, y, settings={"groups": list(labels)}, columns=labels)


def mostly_zeros(made: Latent) -> Target:
    z = made.noisy()
    y = 10 * np.maximum(z - np.quantile(z, 0.85), 0)
    return Target(y, y, (0, np.inf))


def two_part(made: Latent) -> Target:
    """Two columns decide whether, and the other two how much."""
    whether, amount = (
        made.parts[:, pair].sum(1) + NOISE * made.rng.normal(size=_TOTAL)
        for pair in ([0, 1], [2, 3])
    )
    y = (whether > 0) * np.exp(amount)
    return Target(y, y, (0, np.inf), {"outcome": "two_part"})


def classes(made: Latent) -> Target:
    """The greatest of three utilities, of which two have two drivers each."""
    utilities = np.column_stack(
        [made.parts[:, :2].sum(1), made.parts[:, 2:].sum(1), 0 * made.signal]
    )
    utilities += NOISE / 2**0.5 * made.rng.normal(size=utilities.shape)
    return Target(np.array(["a", "b", "c"])[utilities.argmax(1)], None)


KINDS = {
    kind.__name__: kind
    for kind in (
        *(plain, capped, below_limit, lifetimes, proportions, ratings, exposure, crossed),
        *(mostly_zeros, two_part, classes),
    )
}


def make(kind: str, seed: int) -> Problem:
    made = latent(seed)
    recorded, true, ends, settings, columns = KINDS[kind](made)
    X, y = named(made.X).assign(**columns), pd.Series(recorded[:ROWS], name="y")
    y_test = pd.Series([] if true is None else true[ROWS:], dtype=float)
    return Problem(X[:ROWS], y, X[ROWS:], y_test, DRIVERS, settings, ends=ends)


def intervals(fit: "vrnngp.Fit", problem: Problem) -> Record:
    if problem.y_test.empty:
        return {}
    predicted = fit._prediction_table(problem.X_test, 0.9)[["mean", "lower", "upper"]].to_numpy()
    (_, lower, upper), true, (low, high) = predicted.T, problem.y_test, problem.ends
    return {
        "coverage": np.mean((lower <= true) & (true <= upper)),
        "off_scale": np.sum(~((low <= predicted) & (predicted <= high))),
    }
