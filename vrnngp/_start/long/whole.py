"""All the rows of a long table under a K that is held still, and the passes over them.

A term's columns are made anew in each pass, a block of rows at a time, and are never all held.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import solve_triangular

from vrnngp._model.base import Model
from vrnngp._model.data import Data
from vrnngp._model.default import DefaultModel
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._model.solvers.base import Factor
from vrnngp._model.solvers.independent import DiagonalFactor
from vrnngp._model.terms.basis import Products
from vrnngp._model.terms.index import ONE, WIDTH, ZERO, Kind, pair_number
from vrnngp._sampler import chance
from vrnngp._sampler.observed.rows import update_rows
from vrnngp._sampler.problem import Problem, Spec, Sums
from vrnngp._start import promise
from vrnngp._start.assembly import Setup, Start
from vrnngp._start.catalog import Seen
from vrnngp._start.long.misfit import Misfit
from vrnngp._start.padding import longer
from vrnngp._support.compiled import kept
from vrnngp._support.machine import available_cores

_ROWS, _COLUMNS = 2048, 16  # of a block, and of those that are whitened at once
_REDRAWS = 4
SAMPLE_ROWS = 2560  # of the pilot run


class Whole:
    """Rows are in the sampler's order."""

    def __init__(self, setup: Setup, start: Start, members: np.ndarray, theta: np.ndarray) -> None:
        (model, data), basis = setup.with_rows(start), setup.basis
        assert basis is not None and isinstance(model, DefaultModel)
        self._spec, self._gauge, self._basis = setup.spec, start.gauge, basis
        self._columns, self._fixed = np.asarray(setup.data.columns), np.asarray(data.fixed)
        self.num_rows, self._data = int(data.num_rows), jax.device_put(data)
        self._factor, self._prior = _factorised(model, self._data, members, theta)

    def redrawn(
        self, latent: Latent, trend: np.ndarray, sigma2: float
    ) -> tuple[Latent, np.ndarray, np.ndarray, float]:
        """z and its outliers given the trend, each row's chance to be one, and the pulls.

        Also the mean of the diagonal of K^-1.
        """
        rows = len(self._data.y)
        latent = latent._replace(
            **{k: longer(getattr(latent, k), rows) for k in latent._fields[:3]}
        )
        given = self._data._replace(columns=None, context=None, fixed=None), self._gauge  # type: ignore[arg-type]
        found = _redrawn(self._spec, *given, self._factor, latent, longer(trend, rows), sigma2)
        latent, chances, pulls, precision = jax.device_get(found)
        return latent, chances[: self.num_rows], pulls[: self.num_rows], float(precision)

    def trend(self, terms: np.ndarray, coefficients: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """``coefficients`` has shape (terms, WIDTH). Groups that K holds may follow ``fixed``."""
        parts, used = self._basis.makeup.parts(terms), coefficients != 0
        columns = self._products(parts.left[used], parts.right[used])
        blocks = self._each(lambda rows: coefficients[used] @ columns(rows))
        of_fixed = fixed[1 : 1 + len(self._fixed)] @ self._fixed[:, : self.num_rows]
        return np.concatenate(list(blocks)) + fixed[0] + of_fixed

    def promise(self, problem: Problem, seen: Seen, pulls: np.ndarray) -> promise.Promise:
        """A table that is longer than the sample can also show a pair's fine detail."""
        every, pulls = np.arange(self._basis.num_features), promise.standard(pulls[None])
        made = self._products(every, np.full_like(every, ONE))
        parts = self._basis.makeup.parts(np.unique(seen.terms[seen.terms >= 0]))
        fine = pair_number(
            *parts.ends[::-1, (parts.kind == Kind.PAIR) & (self.num_rows > SAMPLE_ROWS)]
        )

        def block(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            return made(rows).astype(np.float32), pulls[:, rows]

        def over_rows(function: Callable) -> np.ndarray:
            return self._total(lambda rows: function(*block(rows)))

        features, first = map(np.hstack, zip(*self._each(block, promise.MOST_ROWS), strict=True))
        return promise.find_promise(problem, seen.probabilities, features, first, over_rows, fine)

    def sums(self, terms: np.ndarray, z: np.ndarray, misfit: Misfit) -> Sums:
        parts, count = self._basis.makeup.parts(terms), 1 + len(self._fixed)
        used = (parts.left != ZERO) & (parts.right != ZERO)
        own = self._products(parts.left[used], parts.right[used])
        ends = np.stack([misfit.values, z[: self.num_rows]])

        def columns(rows: slice) -> np.ndarray:
            ones = np.ones(rows.stop - rows.start)
            return np.vstack([ones, self._fixed[:, rows], own(rows), ends[:, rows]])

        white = self._whitened(columns)
        gram = self._total(lambda rows: (block := white(rows)) @ block.T)
        precision = np.asarray(self._prior.precision)
        root = np.linalg.cholesky(gram[:count, :count] + np.diag(precision))
        whitener = solve_triangular(root, np.eye(count), lower=True)
        places, size = np.append(np.flatnonzero(used), [-2, -1]), WIDTH * len(terms) + 2
        shared, left = np.zeros((count, size)), np.zeros((size, size))
        shared[:, places] = whitener @ gram[:count, count:]
        left[np.ix_(places, places)] = gram[count:, count:]
        left -= shared.T @ shared
        theirs = np.flatnonzero(used & np.isin(terms, misfit.terms)[:, None])
        held = np.linalg.lstsq(left[np.ix_(theirs, theirs)], left[theirs, -2])[0]
        hidden = np.isin(parts.ends, misfit.variables).all(0).repeat(WIDTH)
        cross = left[-1, :-2] - hidden * (left[-2] - held @ left[theirs])[:-2]
        scatter, dof = left[-1, -1] + self._prior.scatter, self.num_rows - (precision == 0).sum()
        arrays = left[:-2, :-2], cross, scatter, dof, whitener, shared[:, :-2], shared[:, -1]
        return Sums(terms.astype(np.int32), *(np.array(a, float) for a in arrays))

    def values(self, variable: int) -> np.ndarray:
        """Of a number, or a different one for each level of a category."""
        own = self._columns[self._basis.column_variable == variable, : self.num_rows]
        is_category = self._basis.makeup.is_category[variable]
        return np.arange(1, 1 + len(own)) @ own if is_category else own[0].copy()

    def _whitened(self, columns: Callable[[slice], np.ndarray]) -> Callable[[slice], np.ndarray]:
        """Where rows share noise, whitening ties the blocks together, and so all must be held."""
        if isinstance(self._factor, DiagonalFactor):
            scale = np.asarray(self._factor.variances) ** -0.5
            return lambda rows: columns(rows) * scale[rows]
        count = len(columns(slice(0, 1)))
        held = np.zeros((count + -count % _COLUMNS, len(self._data.y)), np.float32)
        list(self._each(lambda rows: np.copyto(held[:count, rows], columns(rows), "same_kind")))
        for some in held.reshape(-1, _COLUMNS, held.shape[1]):
            some[:] = _whiten(self._factor, some)
        return lambda rows: held[:count, rows].astype(float)

    def _products(self, left: np.ndarray, right: np.ndarray) -> Callable[[slice], np.ndarray]:
        products = Products(self._basis, left, right, np.arange(len(self._columns)))
        return lambda rows: products(self._columns[:, rows].T)

    def _total(self, function: Callable[[slice], np.ndarray]) -> np.ndarray:
        return sum(self._each(function), np.zeros(1))

    def _each(self, function: Callable, most: float = np.inf) -> Iterator:
        """Of each block in turn."""
        end = int(min(self.num_rows, most))
        blocks = [slice(low, min(low + _ROWS, end)) for low in range(0, end, _ROWS)]
        with ThreadPoolExecutor(available_cores(), thread_name_prefix="vrnngp") as pool:
            yield from pool.map(function, blocks)


@partial(kept, static_argnums=0)
def _factorised(model: Model, data: Data, members: Array, theta: Array) -> tuple:
    assert isinstance(model, DefaultModel)
    values = model.values(theta)
    return model.factor(data, members, values), model.trend_prior(data, values)


@kept
def _whiten(factor: Factor, columns: Array) -> Array:
    return factor.whiten(columns.T.astype(float)).T.astype(columns.dtype)


@partial(kept, static_argnums=0)
def _redrawn(
    spec: Spec,
    data: Data,
    gauge: Gauge,
    factor: Factor,
    latent: Latent,
    trend: Array,
    sigma2: Array,
) -> tuple[Latent, Array, Array, Array]:
    """Outliers are few, so all rows are drawn at once, each given the others as they were."""

    def redraw(i: Array, carry: tuple) -> tuple:
        latent, _, sigma2 = carry
        errors, variances = factor.leave_one_out((latent.z - trend) * data.present)
        key, alone = chance.stream(jnp.zeros(2, jnp.uint32), i), DiagonalFactor(variances)
        latent, chances = update_rows(
            key, spec, data, gauge, alone, latent, latent.z - errors, sigma2
        )
        white = factor.whiten(((latent.z - trend) * data.present)[:, None])
        return latent, chances, (white**2).sum() / data.num_rows

    first = latent, 0 * trend, sigma2 + 0 * trend[0]
    if spec.observation.robust:
        first = lax.fori_loop(0, _REDRAWS, redraw, first)
    errors, variances = factor.leave_one_out((first[0].z - trend) * data.present)
    return *first[:2], errors / variances, (data.present / variances).sum() / data.num_rows
