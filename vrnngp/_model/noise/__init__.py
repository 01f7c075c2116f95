"""The noise, as a list of named terms. It is part of K, and never a candidate.

A row's own noise has some variance, and each other term a learnt ratio of that. What the terms
know of rows is one array, the context, whose first axis follows `context_names`. It may be
NumPy's or JAX's. Variances are divided by sigma2.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from vrnngp._model.parameters import Parameter, Values
from vrnngp._model.priors import Normal

NEVER = 1e12  # a time that is not known is a negative multiple of this
_FEWEST_LABELS = 128  # so that most tables share compiled code
Known = dict[str, Any]  # a context, by name


@dataclass(frozen=True)
class Term:
    """Noise that rows do not share, each with its own multiple of the term's variance."""

    name: str

    has_share = False  # whether all rows have it, as a part of 1 - gamma

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def factor(self) -> str | None:
        """The labels, if the term is one effect for each, which rows take by their `loading`."""
        return None

    def loading(self, rows: Known) -> Any:
        return 0.0

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return () if self == OWN else (Parameter(f"{self.name}_ratio", Normal(0.0, 2.5)),)

    def ratio(self, values: Values) -> Any:
        """Of its variance to that of a row's own noise."""
        return 1.0 if self == OWN else values[f"{self.name}_ratio"]

    def first(self, rows: Known) -> dict[str, float]:
        """Where the pilot run begins, unconstrained, if not at the prior's mean."""
        return {}

    def adjusted(self, rows: Known, values: Values) -> Known:
        """The rows as the other terms are to see them."""
        return rows

    def variance(self, rows: Known) -> Any:
        return rows[self.name]

    def unshared(self, rows: Known) -> Any:
        """The part of a new row's variance that no fitted row tells of."""
        return self.variance(rows)

    def between(self, first: Known, second: Known, values: Values) -> Any:
        """The covariance of two different rows."""
        return 0.0

    def simulate(self, rows: Known, values: Values, normal: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variance(rows)) * normal

    def line(self, rows: Known) -> np.ndarray | None:
        """One coordinate or several, in which rows that share this noise lie together."""
        return None


OWN = Term("own")  # its multiples are the inverse weights
GAP = Term("gap")  # what a row's filled values leave unknown of its response


@dataclass(frozen=True)
class Counting(Term):
    """The noise of counting, in a rate. Its multiples are `counting_noise`."""

    has_share = True


def counting_noise(offset: np.ndarray) -> np.ndarray:
    """The inverse exposure, short of where it would swamp the digits of other variances."""
    return np.exp(-offset.clip(-20))


@dataclass(frozen=True)
class Group(Term):
    """An effect for each label, unless the trend has it. New labels are negative."""

    num_effects: int = 0  # in the trend. The first factor's are those that the others leave

    has_share = True

    @property
    def reads(self) -> tuple[str, ...]:
        return self.name, f"{self.name}_in_kernel"

    @property
    def factor(self) -> str:
        return self.name

    def loading(self, rows: Known) -> Any:
        return rows[f"{self.name}_in_kernel"]

    def variance(self, rows: Known) -> Any:
        return self.loading(rows)

    def unshared(self, rows: Known) -> Any:
        return rows[self.name] < 0

    def between(self, first: Known, second: Known, values: Values) -> Any:
        return (first[self.name] == second[self.name]) * self.variance(first)

    def simulate(self, rows: Known, values: Values, normal: np.ndarray) -> np.ndarray:
        return self.variance(rows) * normal[np.unique(rows[self.name], return_inverse=True)[1]]

    def line(self, rows: Known) -> np.ndarray | None:
        return rows[self.name] if self.variance(rows).any() else None


@dataclass(frozen=True)
class Slope(Term):
    """A slope in one column for each label ``within``."""

    within: str

    has_share = True

    @property
    def reads(self) -> tuple[str, ...]:
        return self.within, self.name

    @property
    def factor(self) -> str:
        return self.within

    def loading(self, rows: Known) -> Any:
        return rows[self.name]

    def variance(self, rows: Known) -> Any:
        return rows[self.name] ** 2

    def unshared(self, rows: Known) -> Any:
        return (rows[self.within] < 0) * self.variance(rows)

    def between(self, first: Known, second: Known, values: Values) -> Any:
        return (first[self.within] == second[self.within]) * first[self.name] * second[self.name]

    def simulate(self, rows: Known, values: Values, normal: np.ndarray) -> np.ndarray:
        return rows[self.name] * normal[np.unique(rows[self.within], return_inverse=True)[1]]

    def line(self, rows: Known) -> np.ndarray | None:
        return rows[self.within]


@dataclass(frozen=True)
class Drift(Term):
    """The correlation exp(-|t - t'| / range), among rows with the same label ``within``."""

    within: str

    has_share = True

    @property
    def reads(self) -> tuple[str, ...]:
        return self.within, self.name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters, Parameter(f"{self.name}_range", Normal(2.0, 2.5))

    def first(self, rows: Known) -> dict[str, float]:
        """Large and slow. From a brief drift, columns that wander would take its slow part."""
        span = np.ptp(rows[self.name][rows[self.name] > -NEVER])
        return {f"{self.name}_ratio": 1.5, f"{self.name}_range": np.log(1 + span / 3)}

    def variance(self, rows: Known) -> Any:
        return 1.0

    def unshared(self, rows: Known) -> Any:
        return (rows[self.within] < 0) | (rows[self.name] <= -NEVER)

    def between(self, first: Known, second: Known, values: Values) -> Any:
        lag = abs(first[self.name] - second[self.name]) / values[f"{self.name}_range"]
        exp = np.exp if isinstance(lag, np.ndarray) else jnp.exp
        return (first[self.within] == second[self.within]) * exp(-lag)

    def simulate(self, rows: Known, values: Values, normal: np.ndarray) -> np.ndarray:
        order, drift = np.lexsort((rows[self.name], rows[self.within])), [normal[0]]
        first, second = ({n: rows[n][i] for n in self.reads} for i in (order[:-1], order[1:]))
        for memory, fresh in zip(self.between(first, second, values), normal[1:], strict=True):
            drift.append(memory * drift[-1] + (1 - memory**2) ** 0.5 * fresh)
        return np.array(drift)[np.argsort(order)]

    def line(self, rows: Known) -> np.ndarray | None:
        time = rows[self.name]
        return rows[self.within] + np.arcsinh(time / 1e3) / 100 if time.any() else None


def context_names(terms: tuple[Term, ...]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.reads))


def by_name(terms: tuple[Term, ...], context: Any) -> Known:
    return dict(zip(context_names(terms), context, strict=True)) if len(context) else {"own": 1.0}


def lines(terms: tuple[Term, ...], context: np.ndarray) -> list[np.ndarray]:
    """Each `Term.line` as (rows, coordinates). That of a drift serves its groups too."""
    rows = by_name(terms, context)
    found = {
        getattr(t, "within", t.name): line for t in terms if (line := t.line(rows)) is not None
    }
    return [line.reshape(len(line), -1) for line in found.values()]


def only_groups(terms: tuple[Term, ...], context: np.ndarray) -> tuple[str, int] | None:
    """If one factor is all that rows share in the kernel: its name, and room for its labels."""
    rows = by_name(terms, context)
    shared = {term.factor for term in terms if term.line(rows) is not None}
    if len(shared) != 1 or (name := shared.pop()) is None:
        return None
    return name, max(_FEWEST_LABELS, 1 << int(rows[name].max()).bit_length())


class Noise(NamedTuple):
    """The terms under one set of parameters."""

    terms: tuple[Term, ...]
    variances: dict[str, Any]
    values: Values

    @classmethod
    def of(cls, terms: tuple[Term, ...], values: Values) -> Self:
        terms = terms or (OWN,)
        ratios = {term.name: term.ratio(values) for term in terms}
        own = (1 - values["gamma"]) / sum((ratios[t.name] for t in terms if t.has_share), 1)
        return cls(terms, {name: own * ratio for name, ratio in ratios.items()}, values)

    @property
    def shares(self) -> Values:
        total, sharing = 1 - self.values["gamma"], (t.name for t in self.terms if t.has_share)
        return {f"{name}_share": self.variances[name] / total for name in sharing}

    def of_effects(self, count: int, xp: Any) -> Any:
        """The variances of the groups' effects that are in the trend, factor by factor."""
        first, *others = (term for term in self.terms if isinstance(term, Group))
        sizes = {term.name: term.num_effects for term in others}
        sizes = {first.name: count - sum(sizes.values())} | sizes
        return xp.concatenate([xp.full(n, self.variances[name]) for name, n in sizes.items()])

    def variance(self, context: Any) -> Any:
        rows = self.rows(context)
        return sum(self.variances[t.name] * t.variance(rows) for t in self.terms)

    def labels(self, name: str, context: Any) -> Any:
        """Each row's group in this factor, and a negative number if the kernel gives it none."""
        rows = by_name(self.terms, context)
        return jnp.where(rows[f"{name}_in_kernel"] > 0, rows[name], -1)

    def loadings(self, name: str, context: Any) -> tuple[Any, Any]:
        """Each row's group in this factor, and its loadings on standard effects of that group."""
        rows, terms = by_name(self.terms, context), (t for t in self.terms if t.factor == name)
        each = [jnp.sqrt(self.variances[term.name]) * term.loading(rows) for term in terms]
        return rows[name], jnp.column_stack(each)

    def unshared(self, context: Any) -> Any:
        rows = self.rows(context)
        return sum(self.variances[t.name] * t.unshared(rows) for t in self.terms)

    def between(self, first: Any, second: Any) -> Any:
        a, b = by_name(self.terms, first), by_name(self.terms, second)
        return sum(self.variances[t.name] * t.between(a, b, self.values) for t in self.terms)

    def matrix(self, context: np.ndarray) -> np.ndarray:
        matrix = np.zeros(2 * context.shape[1:]) + self.between(context[..., None], context)
        np.fill_diagonal(matrix, self.variance(context))
        return matrix

    def simulate(self, context: np.ndarray, rng: np.random.Generator) -> Any:
        return sum(self.simulate_each(context, rng).values())

    def simulate_each(self, context: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        rows = self.rows(context)
        normals = rng.standard_normal((len(self.terms), context.shape[1]))
        return {
            term.name: np.sqrt(self.variances[term.name]) * term.simulate(rows, self.values, normal)
            for term, normal in zip(self.terms, normals, strict=True)
        }

    def rows(self, context: Any) -> Known:
        rows = by_name(self.terms, context)
        for term in self.terms:
            rows = term.adjusted(rows, self.values)
        return rows
