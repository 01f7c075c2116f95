"""The prior on terms and on the remainder's variables C, given the active set A.

Among the members of A, each own term, each pair and each place in C is on with its own odds,
independently, on the one condition that every member is held by something. So p(A) stays what
the settings say. A term that is on has one of a few sizes, and its coefficients are then
N(0, noise variance times `variances`). Sizes cluster around a typical one, which is learnt: where
the drivers are faint a faint term costs little, and where they are strong it costs more.

Sizes are measured against the noise that blurs a term. Shared noise blurs a column that is set
once a lot, or that drifts, far more than one that differs from row to row. Its terms are larger by
that `blur`, or it would enter for next to nothing.
"""

from decimal import Decimal, localcontext
from functools import lru_cache
from math import comb
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.priors import SetPrior
from vrnngp._model.terms.basis import Basis
from vrnngp._model.terms.index import WIDTH, Kind, Parts

USUAL_LINEAR_PROBABILITY = 0.3
# Size 0 is off. The others, as places on a log scale from the least size to the greatest:
_LINES = np.array([0, 0.13, 0.3, 0.65])  # of the first column alone
_CURVES = np.array([0, 0.13, 0.28, 0.48, 0.72, 1])  # of all the columns
_ALIKE = np.array([0, 0.065, 0.13, 0.2, 0.28, 0.38, 0.48, 0.6, 0.75, 1])
LEAST_CURVE = 1 + len(_LINES)
_SEEN = 3.0  # the least size, in standard errors of one coefficient
_TYPICAL = np.array([0, 0.08, 0.16, 0.24, 0.32, 0.45])  # such places, all as likely
_SCATTER = 0.07  # the scale of the Cauchy distribution of places around the typical one
_PAIR_LINES = 0.45  # the share of pairs that are one product of lines
_PAIR_COLUMNS = np.array([1, 0.9, 0.9, 0.54, 0.9, 0.9])
_FINE_WEIGHT = 0.03  # of a variable's fine curves, against 1 for each of its other terms
_OWN_ODDS = 7.0  # that any of a variable's own terms is on, however many it has
_KERNEL_ODDS = 0.5
_BOTH = np.r_[0, _LINES, _CURVES], np.arange(1 + len(_ALIKE)) >= LEAST_CURVE
_ON = np.arange(1 + len(_ALIKE)) > 0
BENDS = np.array([_BOTH[1], _ON & False, _ON, _ON, _ON])


def variances(rows: float, most: float) -> np.ndarray:
    """Shape (kinds, sizes, WIDTH), for a table that tells as much as so many exact rows."""
    least = min(_SEEN / rows**0.5, 1.0)
    both, alike = (_ON * least * (most / least) ** t for t in (_BOTH[0], np.r_[0, _ALIKE]))
    both = both[:, None] * (_BOTH[1][:, None] | (np.arange(WIDTH) == 0))
    alike = alike[:, None] * np.ones(WIDTH)
    return np.array([both, alike, alike, both * _PAIR_COLUMNS, alike]) ** 2


def _shares(places: np.ndarray) -> np.ndarray:
    """Shape (typical sizes, places). Each place has what is nearer to it than to another."""
    edges = np.r_[-places[1] / 2, (places[1:] + places[:-1]) / 2, np.inf]
    shares = np.diff(np.arctan((edges - _TYPICAL[:, None]) / _SCATTER))
    return shares / shares.sum(1, keepdims=True)


def blurred(blur: Any, parts: Parts) -> Any:
    """What multiplies each term's variances. A pair is as sharp as its sharper variable."""
    return blur[parts.ends].min(0)


class TermPrior(NamedTuple):
    variances: Array
    blur: Array  # (variables,)
    unpaired: Array  # (variables,). The prior is conditioned on none of these being in a pair
    log_shares: Array  # (typical sizes, kinds, sizes): of each size, in a term that is on
    own_log_odds: Array  # (own terms,)
    pair_log_odds: Array  # by the number of active variables
    kernel_log_odds: Array
    log_norm: Array  # by the number of active variables: what makes the odds probabilities

    @classmethod
    def of(cls, basis: Basis, linear: float, most: int, remainder: bool) -> Self:
        """For sets of up to ``most``. ``linear`` is the share of straight lines among own terms."""
        index, bent = basis.makeup, (1 - linear) / (1 - USUAL_LINEAR_PROBABILITY)
        weights = np.where(index.own_kind == Kind.FINE, _FINE_WEIGHT * bent, 1)
        weights /= np.bincount(index.own_variable, weights)[index.own_variable]
        own = (1 + _OWN_ODDS) ** weights - 1
        pair, kernel = bent / (4 + 6 * np.arange(most + 1)), _KERNEL_ODDS * bent * remainder
        lines, curves, alike = map(_shares, (_LINES, _CURVES, _ALIKE))
        mixed = [np.c_[p * lines, (1 - p) * curves] for p in (linear, _PAIR_LINES)]
        shares = np.stack([mixed[0], alike, alike, mixed[1], alike], 1)
        shares = np.pad(shares, [(0, 0), (0, 0), (1, 0)], constant_values=1)
        log_norm = [
            -_log_total(k, _OWN_ODDS + (1 + _OWN_ODDS) * kernel, float(odds))
            for k, odds in enumerate(pair)
        ]
        with np.errstate(divide="ignore"):
            logs = np.log(shares), np.log(own), np.log(pair), np.log(kernel or 1.0)
        unpaired = np.zeros(len(basis.blur), bool)
        return cls(basis.variances, basis.blur, unpaired, *logs, np.array(log_norm))  # type: ignore[arg-type]

    def of_sizes(self, kinds: Array, sizes: Array) -> Array:
        """log p(these terms' sizes), under each typical size. In NumPy or JAX."""
        return self.log_shares[:, kinds, sizes].sum(-1)

    def of_counts(self, variables: Array, pairs: Array) -> Array:
        """The part that depends on how many variables are active, and how many pairs on."""
        norm, odds = (a.at[variables].get(mode="clip") for a in (self.log_norm, self.pair_log_odds))
        return norm + pairs * odds

    def of_set(self, sets: SetPrior, active: Array, members: Array, pairs: Array) -> Array:
        """log p(A, C, terms), but for the own terms' odds and all sizes."""
        weights = jnp.log(jnp.where(active & ~sets.forced, sets.weights, 1)).sum()
        given = self.of_counts(active.sum(), pairs) + members.sum() * self.kernel_log_odds
        return sets.of_size(active) + weights + given


@lru_cache(maxsize=4096)
def _log_total(k: int, alone: float, pair: float) -> float:
    """The log of the summed odds of all ways to hold k variables.

    ``alone`` is the sum for one variable without pairs. Inclusion and exclusion over the variables
    that are held by nothing cancels most of its digits, hence the long numbers.
    """
    with localcontext(prec=30 + k):
        each, both = 1 + Decimal(alone), 1 + Decimal(pair)
        total, ways, step = Decimal(0), Decimal(1), each
        for m in range(k + 1):  # the variables that may be held
            total += (-1) ** (k - m) * comb(k, m) * ways
            ways, step = ways * step, step * both
        return float(total.ln())
