"""The solvers against dense algebra, with all that they allow of groups, time and weights."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from vrnngp._model.bends import Bends
from vrnngp._model.solvers.low_rank import LowRankSolver

from tests import plain
from vrnngp._model.covariance import Covariance
from vrnngp._model.noise import OWN, Drift, Group, Noise
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.nngp import NNGPSolver

GROUPED = LowRankSolver(5, groups=("group", 6))


def covariance_of(rho, bends=None):
    """A fifth of the noise belongs to groups, and three tenths drift."""
    values = {"group_ratio": 0.4, "time_ratio": 0.6, "time_range": 0.7, "gamma": 0.6}
    terms = Group("group"), Drift("time", "group"), OWN
    return Covariance(rho, 0.6, noise=Noise.of(terms, values), bends=bends)


def bends_of(scale, size=2):
    """In the first column alone, with a place to spare."""
    return Bends.of(jnp.arange(size) == 0, jnp.arange(size), scale, 2, 7)


def dense_parts(solver, X, rho, context, neighbors, bent=False):
    """The solver's covariance as two terms: the low rank, and its form of the rest."""
    noise = plain.noise_covariance(*context[:3], 1 / context[3], 0.2, 0.3, 0.7)
    signal = plain.covariance(X, rho, 0.6) - 0.4 * np.eye(len(X))
    rank = solver.described().rank
    anchors = signal[:rank, :rank] + np.finfo(float).eps ** 0.5 * np.eye(rank)
    pooled = signal[:rank].T @ np.linalg.solve(anchors, signal[:rank])
    rest, own = signal + 0.4 * noise - pooled, bent * 0.25 * plain.bend_covariance(X[:, 0])
    pooled, rest = (pooled + own, rest) if rank else (pooled, rest + own)
    if solver.num_neighbors:
        return pooled, plain.nngp_covariance(rest, neighbors)
    if rank and solver.groups:
        lots = 0.4 * 0.2 * (context[0][:, None] == context[0]) * context[1]
        return pooled, lots + np.diag((rest - lots).diagonal())
    return pooled, np.diag(rest.diagonal()) if rank else rest


def rows_with_context(rng, count):
    group, time, weight = rng.integers(0, 5, count), rng.random(count), 0.5 + rng.random(count)
    return rng.normal(size=(count, 3)), np.array([group, group > 0, time, 1 / weight])


@pytest.mark.parametrize(
    "solver",
    [ExactSolver(), NNGPSolver(3), LowRankSolver(5), LowRankSolver(5, 3), GROUPED],
    ids=str,
)
@pytest.mark.parametrize("bent", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_answer_of_a_solver(x64, solver, bent):
    rng, n, padded = np.random.default_rng(0), 165, 170
    ties = 1 + (solver.num_neighbors or 0)
    (X, context), rho = rows_with_context(rng, padded + 4), np.array([1.0, 2.0])
    y, shifts = rng.normal(size=(2, padded)) * (np.arange(padded) < n)
    index = np.where(np.arange(padded)[:, None] < n, plain.neighbors(X[:padded], 3), -1)
    nearest = rng.permutation(n)[:12].reshape(4, 3)
    Z = np.column_stack([np.ones(padded), X[:padded], y]) * (np.arange(padded) < n)[:, None]

    @jax.jit
    def answers(old, new, rho, Z, shifts, batches):
        covariance, y = covariance_of(rho, bends_of(0.5) if bent else None), Z[:, -1]
        factor = solver.factor(old, covariance)
        rank = factor.num_pooled
        rows_given = factor.split(y, np.zeros(rank))[1]
        units = np.eye(padded * ties + 1, padded * ties).reshape(-1, padded, ties)
        return {
            "density": solver.log_det_and_gram(old, covariance, y),
            "gram": factor.gram(Z, old.present),
            "white": factor.whiten(Z),
            "left out": factor.leave_one_out(y),
            "split": jax.vmap(lambda noise: factor.split(y, noise)[0])(np.eye(rank + 1, rank)),
            "left out of the rest": rows_given.leave_one_out(y),
            "means": rows_given.gibbs(y, lambda rows, mean: mean + shifts[rows], n, batches),
            "decoupled": jax.vmap(partial(rows_given.decoupled, y))(units),
            "kriged": solver.krige(old, covariance, y, new),
        }

    old = Points(X[:padded], n, index, context[:, :padded])
    new = Points(X[padded:], 4, nearest, context[:, padded:])
    batches = make_batches(index, n)
    found = jax.device_get(answers(old, new, rho, Z, shifts, batches))

    real, neighbors = np.r_[:n, padded : padded + 4], np.vstack([index[:n], nearest])
    pooled, rest = dense_parts(solver, X[real, :2], rho, context[:, real], neighbors, bent)
    if solver == GROUPED:  # the groups' effects are drawn with the low rank
        lots = 0.4 * 0.2 * (context[0, real, None] == context[0, real]) * context[1, real]
        pooled, rest = pooled + lots, rest - lots
    K, P, Z, y = pooled + rest, pooled[:n, :n], Z[:n], y[:n]
    Q, of_rest = np.linalg.inv(K[:n, :n]), np.linalg.inv(rest[:n, :n])
    close = partial(np.testing.assert_allclose, atol=1e-8)
    close(found["density"][0], -np.linalg.slogdet(Q)[1])
    for gram in found["density"][1], found["gram"], found["white"].T @ found["white"]:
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


def test_a_variable_has_one_bend_while_places_last():
    curved, variable = np.array([0, 1, 1, 1, 0, 1, 1]) > 0, np.array([0, 1, 1, 2, 3, 4, 5])
    X = np.random.default_rng(0).normal(size=(9, 7))
    for places, columns in (3, [1, 3, 5]), (6, [1, 3, 5, 6]), (0, []):
        B = Bends.of(curved, variable, 2.0, places, 7)(X)
        expected = sum(4 * plain.bend_covariance(X[:, j]) for j in columns)
        np.testing.assert_allclose(B @ B.T, expected, atol=1e-10)


def test_a_low_rank_with_all_earlier_rows_as_neighbors_is_the_exact_gp(x64):
    rng, n = np.random.default_rng(0), 20
    (X, context), y, rho = rows_with_context(rng, n), rng.normal(size=n), np.array([1.0, 2.0])
    solver, points = LowRankSolver(4, n - 1), Points(X, n, plain.neighbors(X, n - 1), context)
    log_det, gram = jax.jit(lambda p, rho: solver.log_det_and_gram(p, covariance_of(rho), y))(
        points, rho
    )
    K, Z = dense_parts(ExactSolver(), X[:, :2], rho, context, None)[1], np.c_[np.ones(n), X, y]
    assert log_det == pytest.approx(np.linalg.slogdet(K)[1])
    np.testing.assert_allclose(gram, Z.T @ np.linalg.solve(K, Z), atol=1e-8)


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


@pytest.mark.parametrize("solver", [LowRankSolver(6), LowRankSolver(6, 2)], ids=str)
def test_the_low_rank_gradient_matches_differences(x64, solver):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(30, 2)), rng.normal(size=30), rng.normal(size=(4, 4))
    index = np.where(np.arange(30)[:, None] < 28, plain.neighbors(X, 2), -1)
    points = Points(jnp.asarray(X), 28, index, np.zeros((0, 30)))

    @jax.jit
    @jax.value_and_grad
    def value(p):
        covariance = Covariance(p[:2], p[2], bends=bends_of(p[3]))
        log_det, gram = solver.log_det_and_gram(points, covariance, y)
        return log_det + (weights * gram).sum()

    p = np.array([1.0, 2.0, 0.7, 0.4])
    differences = [(value(p + step)[0] - value(p - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(value(p)[1], differences, rtol=1e-6)


@pytest.mark.parametrize(
    "solver",
    [
        NNGPSolver(3),
        LowRankSolver(5),
        *(
            pytest.param(s, marks=pytest.mark.validate)
            for s in (NNGPSolver(17), LowRankSolver(5, 3))
        ),
    ],
    ids=str,
)
def test_blocks_of_rows_add_up_to_the_whole(x64, solver):
    rng, n = np.random.default_rng(0), 370
    X, y, weights = rng.normal(size=(384, 2)), rng.normal(size=384), rng.normal(size=(4, 4))
    index = np.where(np.arange(384)[:, None] < n, plain.neighbors(X, solver.num_neighbors or 1), -1)
    y[n:] = 0

    def value(p, rows):
        points = Points(X[:rows], n, index[:rows], np.zeros((0, rows)))
        log_det, gram = solver.log_det_and_gram(points, Covariance(p[:2], p[2]), y[:rows])
        return log_det + (weights * gram).sum()

    both, p = jax.jit(jax.value_and_grad(value), static_argnums=1), np.array([1.0, 2.0, 0.7])
    for in_three_blocks, at_once in zip(both(p, 384), both(p, 380), strict=True):
        np.testing.assert_allclose(in_three_blocks, at_once, rtol=1e-8)


def test_a_low_rank_is_charged_about_what_the_exact_gp_pays_for_a_signal_that_is_absent(x64):
    """That is the divergence of the exact GP from the low rank's own distribution."""
    X, y, none = np.random.default_rng(0).normal(size=(300, 4)), np.ones(300), np.zeros((0, 300))
    points = Points(X, 300, none, none)
    for rho in np.full(4, 1.5), np.full(4, 3.0):
        covariance = Covariance(rho, 0.5)
        charged, free = (LowRankSolver(32, charged=flag) for flag in (True, False))
        log_dets = [solver.log_det_and_gram(points, covariance, y)[0] for solver in (charged, free)]
        W, variances, charge = charged.parts(points, covariance)
        F = W * np.sqrt(variances)[:, None]
        assert log_dets[0] - log_dets[1] == pytest.approx(charge)
        ratio = np.linalg.solve(plain.covariance(X, rho, 0.5), F @ F.T + np.diag(variances))
        paid = np.trace(ratio) - 300 - np.linalg.slogdet(ratio)[1]
        assert paid / 2 < charge < 2 * paid
