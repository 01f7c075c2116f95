"""The solvers against dense algebra, with all that they allow of groups, time and weights."""

from functools import partial

import jax
import numpy as np
import pytest

from tests import plain
from vrnngp._model.covariance import Covariance
from vrnngp._model.noise import OWN, Drift, Group, Noise
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.independent import IndependentSolver
from vrnngp._model.solvers.nngp import NNGPSolver

GROUPED = IndependentSolver(("group", 6))


def covariance_of(solver, rho):
    """A fifth of the noise belongs to groups. Where the solver allows, three tenths drift."""
    if solver == GROUPED:
        values = {"group_ratio": 0.25, "gamma": 0.0}
        return Covariance(rho, 0.0, noise=Noise.of((Group("group"), OWN), values))
    values = {"group_ratio": 0.4, "time_ratio": 0.6, "time_range": 0.7, "gamma": 0.6}
    terms = Group("group"), Drift("time", "group"), OWN
    return Covariance(rho, 0.6, noise=Noise.of(terms, values))


def dense_parts(solver, X, rho, context, neighbors):
    """The solver's covariance as two terms: the groups' effects that it draws, and the rest."""
    if solver == GROUPED:
        lots = 0.2 * (context[0][:, None] == context[0]) * context[1]
        return lots, np.diag(0.8 * context[3])
    noise = plain.noise_covariance(*context[:3], 1 / context[3], 0.2, 0.3, 0.7)
    K = plain.covariance(X, rho, 0.6) + 0.4 * (noise - np.eye(len(X)))
    return 0 * K, plain.nngp_covariance(K, neighbors) if solver.num_neighbors else K


def rows_with_context(rng, count):
    group, time, weight = rng.integers(0, 5, count), rng.random(count), 0.5 + rng.random(count)
    return rng.normal(size=(count, 3)), np.array([group, group > 0, time, 1 / weight])


@pytest.mark.parametrize("solver", [ExactSolver(), NNGPSolver(3), GROUPED], ids=str)
def test_every_answer_of_a_solver(x64, solver):
    rng, n, padded = np.random.default_rng(0), 165, 170
    ties = 1 + (solver.num_neighbors or 0)
    (X, context), rho = rows_with_context(rng, padded + 4), np.array([1.0, 2.0, 1.5])
    y, shifts = rng.normal(size=(2, padded)) * (np.arange(padded) < n)
    index = np.where(np.arange(padded)[:, None] < n, plain.neighbors(X[:padded], 3), -1)
    nearest = rng.permutation(n)[:12].reshape(4, 3)
    Z = np.column_stack([np.ones(padded), X[:padded], y]) * (np.arange(padded) < n)[:, None]

    @jax.jit
    def answers(old, new, rho, Z, shifts, batches):
        covariance, y = covariance_of(solver, rho), Z[:, -1]
        factor = solver.factor(old, covariance)
        rank = factor.num_pooled
        rows_given = factor.split(y, np.zeros(rank))[1]
        units = np.eye(padded * ties + 1, padded * ties).reshape(-1, padded, ties)
        return {
            "density": solver.log_det_and_gram(old, covariance, Z),
            "solved": Z.T @ factor.solve(Z),
            "log det": factor.log_det(),
            "white": factor.whiten(Z),
            "left out": factor.leave_one_out(y),
            "split": jax.vmap(lambda noise: factor.split(y, noise)[0])(np.eye(rank + 1, rank)),
            "left out of the rest": rows_given.leave_one_out(y),
            "means": rows_given.gibbs(y, lambda rows, mean: mean + shifts[rows], n, batches),
            "decoupled": jax.vmap(partial(rows_given.decoupled, y))(units),
            "kriged": solver.krige(old, covariance, y, new),
        }

    known = context[[0, 1, 3]] if solver == GROUPED else context
    old = Points(X[:padded], n, index, known[:, :padded])
    new = Points(X[padded:], 4, nearest, known[:, padded:])
    batches = make_batches(index, n)
    found = jax.device_get(answers(old, new, rho, Z, shifts, batches))

    real, neighbors = np.r_[:n, padded : padded + 4], np.vstack([index[:n], nearest])
    pooled, rest = dense_parts(solver, X[real], rho, context[:, real], neighbors)
    K, P, Z, y = pooled + rest, pooled[:n, :n], Z[:n], y[:n]
    Q, of_rest = np.linalg.inv(K[:n, :n]), np.linalg.inv(rest[:n, :n])
    close = partial(np.testing.assert_allclose, atol=1e-8)
    close([found["density"][0], found["log det"]], -np.linalg.slogdet(Q)[1])
    for gram in found["density"][1], found["solved"], found["white"].T @ found["white"]:
        close(gram, Z.T @ Q @ Z)
    for name, precision in ("left out", Q), ("left out of the rest", of_rest):
        close(np.array(found[name])[:, :n], [precision @ y, np.ones(n)] / precision.diagonal())

    mean, roots = found["split"][-1, :n], (found["split"] - found["split"][-1])[:, :n]
    close(mean, P @ Q @ y)
    close(roots.T @ roots, P - P @ Q @ P)
    means, variances = (part[:, :n] for part in found["decoupled"])
    D, roots = np.diag(variances[0]), means - means[-1]
    close(means[-1], y - D @ of_rest @ y)
    close(roots.T @ roots, D - D @ of_rest @ D)
    assert np.median(variances[0] * of_rest.diagonal()) > 0.1
    now = y.copy()
    for i in batches.rows[:n] if solver.num_neighbors else range(n):
        mean = now[i] - of_rest[i] @ now / of_rest[i, i]
        close(found["means"][i], mean)
        now[i] = mean + shifts[i]
    cross = K[n:, :n]
    close(found["kriged"], [cross @ Q @ y, (K[n:, n:] - cross @ Q @ cross.T).diagonal()])


@pytest.mark.parametrize("tied", [False, True])
def test_batches_hold_each_row_once_and_no_two_of_one_conditional(tied):
    index = plain.neighbors(np.random.default_rng(0).normal(size=(1500, 2)) * (not tied), 5)
    batches, batch = make_batches(index, 1500), np.full(1500, -1)
    starts = batches.starts[: batches.used + 1]
    assert (np.diff(starts, axis=0) <= [len(batches.row_places), len(batches.entry_places)]).all()
    batch[batches.rows[:1500]] = np.repeat(np.arange(batches.used), np.diff(starts[:, 0]))
    assert batch.min() == 0
    together = np.sort(np.column_stack([batch[index], batch])[5:], axis=1)
    assert (np.diff(together, axis=1) > 0).all()


@pytest.mark.parametrize(
    "solver", [NNGPSolver(3), pytest.param(NNGPSolver(17), marks=pytest.mark.validate)], ids=str
)
def test_blocks_of_rows_add_up_to_the_whole(x64, solver):
    rng, n = np.random.default_rng(0), 370
    X, y, weights = rng.normal(size=(384, 2)), rng.normal(size=384), rng.normal(size=(4, 4))
    index = np.where(np.arange(384)[:, None] < n, plain.neighbors(X, solver.num_neighbors or 1), -1)
    y[n:] = 0

    def value(p, rows):
        points = Points(X[:rows], n, index[:rows], np.zeros((0, rows)))
        Z = np.c_[np.ones(384), X, y][:rows] * (np.arange(rows) < n)[:, None]
        log_det, gram = solver.log_det_and_gram(points, Covariance(p[:2], p[2]), Z)
        return log_det + (weights * gram).sum()

    both, p = jax.jit(jax.value_and_grad(value), static_argnums=1), np.array([1.0, 2.0, 0.7])
    for in_three_blocks, at_once in zip(both(p, 384), both(p, 380), strict=True):
        np.testing.assert_allclose(in_three_blocks, at_once, rtol=1e-8)
