"""What each term is made of. Works in NumPy and in JAX.

A term has `WIDTH` columns, and each is the product of two features. The features are numbered:
zero, one, the encoded columns, and then each variable's tables of curves. A variable's own terms
are numbered from 0, and the pair of the variables a < b has the number `pair_number(a, b)`.
`pair_number(b, a)` is the fine detail of two numbers' pair, which only a condensed table offers.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

WIDTH = 6
ZERO, ONE, FIRST_COLUMN = 0, 1, 2
PAIRS = 2**16  # the numbers of pairs begin here
# Which factor of each variable a pair's columns take: of two alike, and of a category with a
# number in either order. A number's factors are its line and curves, a category's its columns.
_ALIKE = [0, 0, 1, 1, 0, 2], [0, 1, 0, 1, 2, 0]
_MIXED, _FINE = (range(WIDTH), [0] * WIDTH), ([1, 2, 0, 3, 1, 3], [2, 1, 3, 0, 3, 1])
_PATTERNS = np.array([_ALIKE, _MIXED, _MIXED[::-1], _ALIKE, _FINE])


class Kind(IntEnum):
    """Terms of one kind have the same choice of sizes."""

    CURVE = 0  # a number's line and its broad curves
    FLAT = 1  # columns that are all alike: a category's, a yes or no, or the mark of a gap
    FINE = 2  # a number's fine curves
    PAIR = 3  # of two numbers
    FLAT_PAIR = 4  # with a category, or the fine detail of two numbers


class Parts(NamedTuple):
    """Of some terms."""

    left: Any  # (terms, WIDTH): features
    right: Any
    ends: Any  # (2, terms): variables. An own term has its variable twice
    kind: Any


class TermIndex(NamedTuple):
    own_features: Any  # (own terms, WIDTH). Each variable's first term has the variable's number
    own_variable: Any
    own_kind: Any
    factors: Any  # (variables, WIDTH): the features that pairs multiply
    is_category: Any  # (variables,), as 0 or 1

    def parts(self, terms: Any, xp: Any = np) -> Parts:
        is_pair = terms >= PAIRS
        own = xp.where(is_pair, 0, terms)
        ends = xp.where(is_pair, xp.stack(pair_ends(terms)), self.own_variable[own])
        pattern = self.is_category[ends[0]] + 2 * self.is_category[ends[1]]
        pattern = xp.where(ends[0] > ends[1], len(_PATTERNS) - 1, pattern)
        left, right = (
            self.factors[ends[i][:, None], xp.asarray(_PATTERNS[:, i])[pattern]] for i in (0, 1)
        )
        return Parts(
            xp.where(is_pair[:, None], left, self.own_features[own]),
            xp.where(is_pair[:, None], right, ONE),
            ends,
            xp.where(is_pair, int(Kind.PAIR) + (pattern > 0), self.own_kind[own]),
        )


def pair_number(first: Any, second: Any) -> Any:
    return (first + 1) * PAIRS + second


def pair_ends(number: Any) -> tuple[Any, Any]:
    return number // PAIRS - 1, number % PAIRS
