"""The prior on terms as the manual states it, drawn by rejection. No sum is worked out."""

import itertools

import numpy as np
from scipy import stats

from tests.sampler.problems import every_term
from vrnngp._model.terms.basis import Products
from vrnngp._model.terms.index import Kind

LINES, CURVES = np.array([0, 0.13, 0.3, 0.65]), np.array([0, 0.13, 0.28, 0.48, 0.72, 1])
ALIKE = np.array([0, 0.065, 0.13, 0.2, 0.28, 0.38, 0.48, 0.6, 0.75, 1])
TYPICAL, SIZES = np.array([0, 0.08, 0.16, 0.24, 0.32, 0.45]), 1 + len(ALIKE)


def shares_around(typical, places):
    edges = [-places[1] / 2, *(places[1:] + places[:-1]) / 2, np.inf]
    shares = np.diff(stats.cauchy(typical, 0.07).cdf(edges))
    return shares / shares.sum()


class StatedPrior:
    """``states`` has a size for each of `terms`, and 0 for one that is off."""

    def __init__(self, basis, linear, remainder):
        self.basis, self.terms, index = basis, every_term(basis), basis.makeup
        self.parts, self.d = index.parts(self.terms), len(index.factors)
        self.holds = (self.parts.ends[..., None] == np.arange(self.d)).any(0)  # (terms, variables)
        self.bent, self.is_pair = (1 - linear) / 0.7, self.holds.sum(1) == 2
        weights = np.where(self.parts.kind == Kind.FINE, 0.03 * self.bent, 1) * ~self.is_pair
        self.own_odds = 8 ** (weights / (weights @ self.holds)[self.parts.ends[0]]) - 1
        self.kernel_odds = 0.5 * self.bent * remainder
        mixed = {Kind.CURVE: linear, Kind.PAIR: 0.45}
        self.shares = np.zeros((len(TYPICAL), len(self.terms), SIZES - 1))
        for shares, typical in zip(self.shares, TYPICAL, strict=True):
            lines, curves, shares[:] = (shares_around(typical, t) for t in (LINES, CURVES, ALIKE))
            for kind, straight in mixed.items():
                shares[self.parts.kind == kind] = np.r_[straight * lines, (1 - straight) * curves]

    def odds(self, active):
        """Of each term, in sets of shape (..., variables)."""
        of_pair = self.bent / (4 + 6 * active.sum(-1, keepdims=True))
        inside = ~(self.holds & ~active[..., None, :]).any(-1)
        return np.where(self.is_pair, of_pair, self.own_odds) * inside

    def active(self, states, members):
        return ((states > 0) @ self.holds) | members

    def draw(self, active, rng):
        """(states, members) given each set."""
        odds, waiting = self.odds(active), np.ones(len(active), bool)
        on, members = np.zeros(odds.shape, bool), np.zeros_like(active)
        while waiting.any():
            on[waiting] = (rng.random(odds.shape) < odds / (1 + odds))[waiting]
            chance = self.kernel_odds / (1 + self.kernel_odds)
            members[waiting] = (active & (rng.random(active.shape) < chance))[waiting]
            waiting = (self.active(on, members) != active).any(1)
        shares = self.shares[rng.integers(len(TYPICAL), size=len(on))]
        sizes = 1 + (rng.random((*on.shape, 1)) > shares.cumsum(-1)[..., :-1]).sum(-1)
        return on * sizes, members

    def log_given_set(self, states):
        """log p(states | A) without a remainder, normalised by listing all that hold each set."""
        ways = np.array(list(itertools.product([False, True], repeat=len(self.terms))))
        sets, codes = self.active(ways, False), 2 ** np.arange(self.d)
        weights = np.where(ways, self.odds(sets), 1).prod(1)
        chances = weights / np.bincount(sets @ codes, weights)[sets @ codes]
        way = (states > 0) @ 2 ** np.arange(len(self.terms))[::-1]
        shares = np.pad(self.shares, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        each = (given[np.arange(len(given)), states].prod(-1) for given in shares)
        return np.log(chances[way] * sum(each) / len(TYPICAL))

    def columns(self, X):
        """Shape (terms, 6, rows), in the sampler's single precision."""
        left, right = (
            Products(self.basis, side.ravel(), np.ones(side.size, int), np.arange(X.shape[1]))(X)
            for side in self.parts[:2]
        )
        product = left.astype(np.float32).astype(float) * right.astype(np.float32)
        return product.reshape(len(self.terms), -1, len(X))

    def variances(self, states):
        blur = np.minimum(*self.basis.blur[self.parts.ends])
        return self.basis.variances[self.parts.kind, states] * blur[:, None]

    def in_slots(self, states, slots, *others):
        """(terms, sizes, *others), with those that are on first."""
        order = np.argsort(states == 0, axis=1, kind="stable")
        order = order[:, np.minimum(np.arange(slots), len(self.terms) - 1)]
        rows, real = np.arange(len(states))[:, None], np.arange(slots) < len(self.terms)
        sizes = (states[rows, order] * real).astype(np.int32)
        return self.terms[order], sizes, *(a[rows, order] for a in others)

    def from_slots(self, terms, sizes, values):
        """A value for each of `terms`, from one for each slot."""
        here = (terms[..., None] == self.terms) & (sizes[..., None] > 0)
        assert here.sum(-2).max() <= 1 and (here.any(-1) == (sizes > 0)).all()
        return np.einsum("cst,cs...->ct...", here * 1, values)
