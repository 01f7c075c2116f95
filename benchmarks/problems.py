"""Simulated tables with known answers, of the kinds that labs and factories produce.

``make(kind, seed)`` gives one. Unless its kind says otherwise it has 200 rows and 20 standard
normal columns, x1 to x4 drive it, and the noise has 0.4 of the signal's standard deviation.
For one seed all kinds share the signal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, COLUMNS, TEST_ROWS, NOISE = 200, 20, 300, 0.4
DRIVERS = ["x1", "x2", "x3", "x4"]
ROLES = ("groups", "time")  # settings that name a column which is no candidate


@dataclass(frozen=True)
class Problem:
    """A table, its held-out rows, and what is known about it.

    ``vrnngp.fit(problem.X, problem.y, **problem.settings)`` fits it as a user would.
    """

    X: pd.DataFrame
    y: pd.Series
    X_test: pd.DataFrame
    y_test: pd.Series
    truth: list[str] | None = None  # the drivers
    settings: dict[str, Any] = field(default_factory=dict)
    inert: list[str] | None = None  # known to be inert where the drivers are unknown
    unclear: list[str] = field(default_factory=list)  # drivers that the design cannot show
    twins: dict[str, str] = field(default_factory=dict)  # a driver's near copy
    shares: dict[str, float] | None = None  # the analytic total Sobol indices
    pair: tuple[str, str] | None = None  # the strongest interaction
    mean: Callable[[pd.DataFrame], np.ndarray] | None = None  # the true mean response
    scale: float = 1.0  # errors are divided by it
    ends: tuple[float, float] = (-np.inf, np.inf)  # of the target's scale
    spread: list[str] = field(default_factory=list)  # the drivers of the noise's size
    shapes: list[str] | None = None  # the words that are true of the drivers' curves

    def untold(self) -> "Problem":
        """The same table without its column of groups or times."""
        roles = [self.settings[role] for role in ROLES if role in self.settings]
        settings = {key: value for key, value in self.settings.items() if key not in ROLES}
        X, X_test = self.X.drop(columns=roles), self.X_test.drop(columns=roles)
        return replace(self, X=X, X_test=X_test, settings=settings)

    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted and held-out candidates, standardised, for rivals that take only numbers.

        A category becomes indicators, and a gap becomes the median and an indicator.
        """
        plain = self.untold()
        X = pd.concat([plain.X, plain.X_test], ignore_index=True)
        X = pd.get_dummies(X, drop_first=True, dummy_na=True).astype(float)
        fitted = slice(len(plain.X))
        X = X.fillna(X[fitted].median()).join(X.isna().astype(float), rsuffix=" gap")
        X = X.loc[:, (X[fitted].std() > 0) | X.columns.isin(plain.X.columns)]
        X = ((X - X[fitted].mean()) / X[fitted].std().replace(0, 1)).to_numpy()
        return X[fitted], X[fitted.stop :]


class Sample:
    """The random parts of one table. The rows after the first ``n`` are held out."""

    def __init__(self, seed: int, n: int) -> None:
        self.rng, self.n, self.size = np.random.default_rng(seed), n, n + TEST_ROWS
        self.shifts = self.rng.uniform(-0.5, 0.5, 4)
        reference = self._terms(self.rng.standard_normal((20_000, 4)))
        self.center = reference.mean(0)
        self.weights = np.array([1, 1, 1, 1, 0.7]) / reference.std(0)
        self.weights /= (reference @ self.weights).std()
        self.X = self.rng.standard_normal((self.size, COLUMNS))
        self.noise = NOISE * self.rng.standard_normal(self.size)

    def _terms(self, X: np.ndarray) -> np.ndarray:
        a, b, c, d = (X[:, :4] - self.shifts).T
        pair = np.tanh(X[:, 0]) * np.tanh(X[:, 1])
        return np.c_[np.sin(2 * a), np.exp(-(b**2)), np.tanh(2 * c), np.hypot(d, 0.5), pair]

    def signal(self, X: Any = None) -> np.ndarray:
        """A wave, a bump, a soft step and a valley of equal variance, and one interaction.

        The sum has mean 0 and variance 1.
        """
        return (self._terms(self.X if X is None else np.asarray(X)) - self.center) @ self.weights

    def response(self) -> np.ndarray:
        return 10 + self.signal() + self.noise

    def problem(self, y: np.ndarray, extra: dict | None = None, **known: Any) -> Problem:
        X = named(self.X).assign(**extra or {})
        return held_out(X, y, self.n, **{"truth": DRIVERS} | known)


def named(X: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(X.shape[1])])


def held_out(X: pd.DataFrame, y: np.ndarray, n: int, **known: Any) -> Problem:
    """The problem whose first n rows are fitted."""
    target = pd.Series(y, name="y")
    return Problem(X[:n], target[:n], X[n:], target[n:], scale=float(target.std()), **known)


def clean(s: Sample) -> Problem:
    return s.problem(s.response(), mean=lambda X: 10 + s.signal(X))


def in_order(s: Sample, column: int | None = None) -> Problem:
    """The fitted rows are independent, but sorted by this column, or else by the target."""
    order = np.argsort((s.response() if column is None else s.X[:, column])[: s.n])
    s.X[: s.n], s.noise[: s.n] = s.X[order], s.noise[order]
    return clean(s)


def slipped_decimals(s: Sample) -> Problem:
    """1% of the targets, held-out ones too, are ten times too large or too small."""
    y = s.response()
    for part in (y[: s.n], y[s.n :]):
        rows = s.rng.choice(len(part), len(part) // 100, replace=False)
        part[rows] *= s.rng.choice([0.1, 10], len(rows))
    return s.problem(y)


def sentinel(s: Sample) -> Problem:
    y = s.response()
    y[s.rng.integers(s.n)] = -999
    return s.problem(y)


def t_noise(s: Sample) -> Problem:
    return s.problem(10 + s.signal() + NOISE * s.rng.standard_t(2, s.size))


def growing_noise(s: Sample) -> Problem:
    """The noise is proportional to the mean, which spans a factor of about six."""
    mean = 3.2 + s.signal()
    return s.problem(mean + s.noise * mean / np.sqrt(np.mean(mean**2)))


def uneven_noise(s: Sample) -> Problem:
    """The noise depends on x5, by turns smoothly and in a step, and spans a factor of 4 or more."""
    x = s.X[:, 4]
    log_sd = 0.7 * np.sign(x) if s.rng.random() < 0.5 else 0.55 * x
    return s.problem(10 + s.signal() + s.noise * np.exp(log_sd), spread=["x5"])


def lognormal(s: Sample) -> Problem:
    return s.problem(np.exp(s.signal() + s.noise))


def lognormal_inputs(s: Sample) -> Problem:
    y = np.exp(s.signal() + s.noise)
    s.X = np.exp(s.X)
    return s.problem(y)


def skewed_noise(s: Sample) -> Problem:
    return s.problem(s.rng.lognormal(size=s.size), truth=[])


def heavy_noise(s: Sample) -> Problem:
    return s.problem(s.rng.standard_t(2, s.size), truth=[])


def binary(s: Sample) -> Problem:
    """Normal noise of size tan(0.15 pi) turns 15% of the labels against a normal signal's sign."""
    latent = s.signal() + np.tan(0.15 * np.pi) * s.noise / NOISE
    return s.problem((latent > 0).astype(int), settings={"outcome": "binary"})


def counts(s: Sample, shape: float | None = None) -> Problem:
    """Poisson with mean exp(1 + signal), or negative binomial with that mean and this shape."""
    rate = np.exp(1 + s.signal()) * (s.rng.gamma(shape, 1 / shape, s.size) if shape else 1)
    return s.problem(s.rng.poisson(rate), settings={"outcome": "count"})


def lots(s: Sample, lot_size: int = 10) -> Problem:
    """x3 to x12 are set once a lot, and lot effects are twice the noise. Held-out lots are new."""
    lot = np.arange(s.size) // lot_size
    s.X[:, 2:12] = s.X[lot, 2:12]
    y = s.response() + 2 * NOISE * s.rng.standard_normal(s.size)[lot]
    labels = {"lot": [f"L{k}" for k in lot]}
    unclear = ["x3", "x4"] if s.n // lot_size <= 20 else []
    return s.problem(y, labels, settings={"groups": "lot"}, unclear=unclear)


def weak_curves(s: Sample, lot_size: int | None = None) -> Problem:
    """The signal is about a tenth of the variance. Lots of this size add another tenth."""
    y = s.signal() + 3 * s.noise / NOISE
    if not lot_size:
        return s.problem(y)
    lot = np.arange(s.size) // lot_size
    y += s.rng.standard_normal(s.size)[lot]
    return s.problem(y, {"lot": [f"L{k}" for k in lot]}, settings={"groups": "lot"})


def uncertain(s: Sample) -> Problem:
    """Up to six lines, steps, valleys or waves, each of 0.3 to 0.8 times the noise.

    Each of x1 to x6 has an inert twin, correlated at 0.9 to 0.99.
    """
    y, count = s.noise / NOISE, s.rng.integers(7)
    for j in range(6):
        _correlate(s.X, j + 6, j, s.rng.uniform(0.9, 0.99))
    for x in s.X.T[:count]:
        curve = (x, np.tanh(2 * x), np.abs(x - 0.3), np.sin(2 * x))[s.rng.integers(4)]
        y = y + s.rng.choice([-1, 1]) * s.rng.uniform(0.3, 0.8) * curve / curve.std()
    return s.problem(y, truth=[f"x{j + 1}" for j in range(count)])


def drift(s: Sample) -> Problem:
    """Every column and the noise are stationary AR(0.9). The held-out rows come later."""

    def autoregressive(shocks: np.ndarray) -> np.ndarray:
        scaled = np.concatenate([shocks[:1], np.sqrt(1 - 0.9**2) * shocks[1:]])
        return lfilter([1], [1, -0.9], scaled, axis=0)

    s.X, s.noise = autoregressive(s.X), autoregressive(s.noise)
    return s.problem(s.response(), {"day": np.arange(s.size)}, settings={"time": "day"})


def trending(s: Sample) -> Problem:
    """x5 to x20 are random walks, and so is a part of the noise. The held-out rows come later.

    Over the fitted rows, that part has one and a half times the spread of the other.
    """
    s.X[:, 4:], walk = s.X[:, 4:].cumsum(0), s.rng.standard_normal(s.size).cumsum()
    return s.problem(s.response() + 1.5 * NOISE * walk / walk[: s.n].std())


def repeated_measures(s: Sample, visits: int = 8) -> Problem:
    """x5 to x10 are traits of unlabelled subjects, whose own levels are twice the noise.

    The traits are exact, rounded, or measured anew with an error of 0.1 to 0.25. Half of the
    tables are shuffled. Held-out subjects are new.
    """
    subject = np.arange(s.size) // visits
    if s.rng.random() < 0.5:
        s.rng.shuffle(subject[: s.n])
    traits = s.X[subject, 4:10]
    measured = traits + s.rng.uniform(0.1, 0.25) * s.rng.standard_normal(traits.shape)
    s.X[:, 4:10] = (traits, traits.round(1), measured, measured.round(1))[s.rng.integers(4)]
    return s.problem(s.response() + 2 * NOISE * s.rng.standard_normal(s.size)[subject])


def gaps(s: Sample) -> Problem:
    """A tenth of all input cells are missing at random, and x5 is correlated at 0.7 with x1."""
    _correlate(s.X, 4, 0, 0.7)
    y = s.response()
    s.X[s.rng.random(s.X.shape) < 0.1] = np.nan
    return s.problem(y)


def twins(s: Sample) -> Problem:
    """x5 to x8 are near copies of the four drivers."""
    for j, correlation in enumerate(s.rng.permutation([0.95, 0.98, 0.995, 0.999])):
        _correlate(s.X, j + 4, j, correlation)
    return s.problem(s.response(), twins={f"x{j}": f"x{j + 4}" for j in range(1, 5)})


def ishigami(s: Sample, a: float = 7, b: float = 0.1) -> Problem:
    """sin x1 + a sin² x2 + b x3⁴ sin x1, uniform on (-pi, pi), without noise."""
    s.X = s.rng.uniform(-np.pi, np.pi, s.X.shape)
    x1, x2, x3 = s.X[:, :3].T
    first, second, both = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    totals = np.array([first + both, second, both]) / (first + second + both)
    y = np.sin(x1) * (1 + b * x3**4) + a * np.sin(x2) ** 2
    return s.problem(y, pair=("x1", "x3"), **_with_shares(totals))


def sobol_g(s: Sample, a: tuple[float, ...] = (0, 1, 4.5, 9)) -> Problem:
    """The product of (|4 x - 2| + a) / (1 + a), uniform on (0, 1), without noise."""
    s.X = s.rng.random(s.X.shape)
    y = np.prod((np.abs(4 * s.X[:, : len(a)] - 2) + a) / np.add(a, 1), axis=1)
    alone = 1 / (3 * np.add(a, 1) ** 2)
    totals = alone / (1 + alone) * np.prod(1 + alone) / (np.prod(1 + alone) - 1)
    return s.problem(y, pair=("x1", "x2"), **_with_shares(totals))


def faint(s: Sample, share: float = 0.001) -> Problem:
    """Friedman's function with unit noise, and three curves without a slope in x6 to x8.

    Each curve explains ``share`` of the target's variance.
    """
    s.X = s.rng.random(s.X.shape)
    x1, x2, x3, x4, x5, x6, x7, x8 = s.X[:, :8].T
    y = 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5 + s.noise / NOISE
    curves = np.c_[(x6 - 0.5) ** 2, np.cos(2 * np.pi * x7), np.abs(x8 - 0.5)]
    size = np.sqrt(share * y.var() / (1 - 3 * share))
    y += size * ((curves - curves.mean(0)) / curves.std(0)).sum(1)
    return s.problem(y, truth=[f"x{j}" for j in range(1, 9)])


def straight(s: Sample, columns: int = 100, count: int = 12) -> Problem:
    """Lines of 0.2 to 0.5 times the noise. Neighbouring columns are correlated at 0.5."""
    s.X = s.rng.standard_normal((s.size, columns))
    for j in range(1, columns):
        _correlate(s.X, j, j - 1, 0.5)
    drivers = np.sort(s.rng.choice(columns, count, replace=False))
    slopes = s.rng.choice([-1, 1], count) * s.rng.uniform(0.2, 0.5, count)
    y = s.X[:, drivers] @ slopes + s.noise / NOISE
    return s.problem(y, truth=[f"x{j + 1}" for j in drivers])


def surface(s: Sample) -> Problem:
    """A smooth hill and a ripple in four of eight uniform columns, with little noise."""
    s.X = s.rng.uniform(-1, 1, (s.size, 8))
    a, b, c, d = (s.X[:, :4] - s.shifts).T
    return s.problem(3 * np.exp(-(a**2) - b**2 - c**2) + np.sin(2 * (c + d)) + s.noise / 2)


def three_way(s: Sample) -> Problem:
    """x1 x2 x3, which no curve or pair shows. x4 to x6 are inert twins, correlated at 0.9."""
    for j in range(3):
        _correlate(s.X, j + 3, j, 0.9)
    return s.problem(s.X[:, :3].prod(1) + s.noise, truth=DRIVERS[:3])


def hidden_pair(s: Sample, columns: int = 5000) -> Problem:
    """Among thousands of columns, x1 and x2 act only through their product."""
    s.X = s.rng.standard_normal((s.size, columns))
    return s.problem(s.X[:, 0] * s.X[:, 1] + s.noise, truth=DRIVERS[:2])


def _with_shares(totals: np.ndarray) -> dict[str, Any]:
    shares = dict(zip(DRIVERS, totals.tolist(), strict=False))
    return {"truth": list(shares), "shares": shares}


def _correlate(X: np.ndarray, column: int, source: int, correlation: float) -> None:
    X[:, column] = correlation * X[:, source] + np.sqrt(1 - correlation**2) * X[:, column]


# Each kind's generator and number of rows.
KINDS: dict[str, tuple[Callable[[Sample], Problem], int]] = {
    "clean": (clean, ROWS),
    "sorted_by_driver": (partial(in_order, column=0), ROWS),
    "sorted_by_target": (in_order, ROWS),
    "slipped_decimals": (slipped_decimals, ROWS),
    "sentinel": (sentinel, ROWS),
    "t_noise": (t_noise, ROWS),
    "growing_noise": (growing_noise, ROWS),
    "uneven_noise": (uneven_noise, ROWS),
    "lognormal": (lognormal, ROWS),
    "lognormal_inputs": (lognormal_inputs, ROWS),
    "skewed_noise": (skewed_noise, ROWS),
    "heavy_noise": (heavy_noise, ROWS),
    "binary": (binary, ROWS),
    "poisson": (counts, ROWS),
    "negative_binomial": (partial(counts, shape=4), ROWS),
    "lots": (lots, ROWS),
    "drift": (drift, ROWS),
    "trending": (trending, ROWS),
    "repeated_measures": (repeated_measures, ROWS),
    "gaps": (gaps, ROWS),
    "twins": (twins, ROWS),
    "ishigami": (ishigami, 300),
    "sobol_g": (sobol_g, 300),
    "uncertain": (uncertain, 80),
    "weak_400": (weak_curves, 400),
    "weak_1000": (weak_curves, 1000),
    "weak_400_lots": (partial(weak_curves, lot_size=10), 400),
    "weak_1000_lots": (partial(weak_curves, lot_size=40), 1000),
    "drift_5000": (drift, 5_000),
    "clean_10000": (clean, 10_000),
    "outliers_10000": (slipped_decimals, 10_000),
    "binary_10000": (binary, 10_000),
    "lots_10000": (partial(lots, lot_size=20), 10_000),
    "faint_10000": (partial(faint, share=0.003), 10_000),
    "faint_100000": (faint, 100_000),
    "three_way_100000": (three_way, 100_000),
    "peers_straight": (straight, 400),
    "peers_curves": (clean, 600),
    "peers_surface": (surface, 300),
    "hidden_pair": (hidden_pair, 500),
}


def make(kind: str, seed: int) -> Problem:
    generator, rows = KINDS[kind]
    return generator(Sample(seed, rows))
