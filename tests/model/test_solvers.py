"""The solvers against dense algebra, with all that they allow of groups, time and weights."""

import jax
import numpy as np
import pytest

from tests import plain
from vrnngp._model.covariance import Covariance
from vrnngp._model.noise import OWN, Drift, Group, Noise
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.colouring import make_batches
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._model.solvers.low_rank import LowRankSolver
from vrnngp._model.solvers.nngp import NNGPSolver


@pytest.mark.parametrize("solver", [ExactSolver(), NNGPSolver(3), LowRankSolver(5)], ids=str)
def test_every_answer_of_a_solver(x64, solver):
    rng, n, padded = np.random.default_rng(0), 165, 170
    X, y, rho = rng.normal(size=(padded + 4, 3)), rng.normal(size=padded), np.array([1.0, 2.0])
    y[n:] = 0
    group, time, weight = rng.integers(0, 5, len(X)), rng.random(len(X)), 0.5 + rng.random(len(X))
    context = np.array([group, group > 0, time, 1 / weight])
    index = np.where(np.arange(padded)[:, None] < n, plain.neighbors(X[:padded], 3), -1)
    nearest, shifts = rng.permutation(n)[:12].reshape(4, 3), rng.normal(size=padded)
    rank = getattr(solver, "rank", 0)
    shares = (0.0, 0.0) if rank else (0.2, 0.3)

    @jax.jit
    def answers(old, new, rho, y, shifts, batches):
        own = 1 - sum(shares)
        values = {"group_ratio": shares[0] / own, "time_ratio": shares[1] / own, "time_range": 0.7}
        noise = Noise.of((Group("group"), Drift("time", "group"), OWN), values | {"gamma": 0.6})
        covariance = Covariance(rho, 0.6, noise=noise)
        factor = solver.factor(old, covariance)
        return (
            solver.log_det_and_gram(old, covariance, y),
            factor.whiten(y[:, None]),
            factor.leave_one_out(y),
            factor.gibbs(y, lambda rows, mean: mean + shifts[rows], n, batches),
            solver.krige(old, covariance, y, new),
        )

    old, new = (
        Points(X[:padded], n, index, context[:, :padded]),
        Points(X[padded:], 4, nearest, context[:, padded:]),
    )
    batches = make_batches(index, n)
    (log_det, gram), white, left_out, means, kriged = answers(old, new, rho, y, shifts, batches)

    noise = plain.noise_covariance(group, group > 0, time, weight, *shares, 0.7)
    full = plain.covariance(X[:, :2], rho, 0.6) + 0.4 * (noise - np.eye(len(X)))
    if rank:
        signal = (full - 0.4 * noise)[:rank]
        jitter = np.finfo(float).eps ** 0.5 * np.eye(rank)
        pooled = signal.T @ np.linalg.solve(signal[:, :rank] + jitter, signal)
        full = pooled + np.diag(np.diag(full - pooled))
    K = plain.nngp_covariance(full[:n, :n], index[:n]) if solver.num_neighbors else full[:n, :n]
    Q, Z = np.linalg.inv(K), np.column_stack([np.ones(n), X[:n], y[:n]])
    assert log_det == pytest.approx(np.linalg.slogdet(K)[1])
    np.testing.assert_allclose(gram, Z.T @ Q @ Z, atol=1e-8)
    assert (white**2).sum() == pytest.approx(gram[-1, -1])
    np.testing.assert_allclose(np.array(left_out)[:, :n], [Q @ y[:n], np.ones(n)] / np.diag(Q))
    now = y[:n].copy()
    for i in batches.rows[:n] if solver.num_neighbors else range(n):
        mean = now[i] - Q[i] @ now / Q[i, i]
        assert float(means[i]) == pytest.approx(mean)
        now[i] = mean + shifts[i]
    for i, (mean, variance) in enumerate(np.transpose(kriged)):
        N = nearest[i] if solver.num_neighbors else np.arange(n)
        b = np.linalg.solve(full[np.ix_(N, N)], full[N, padded + i])
        assert mean == pytest.approx(b @ y[N])
        assert variance == pytest.approx(full[padded + i, padded + i] - b @ full[N, padded + i])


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


def test_the_low_rank_gradient_matches_differences(x64):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(30, 2)), rng.normal(size=30), rng.normal(size=(4, 4))
    points = Points(X, 28, np.zeros((0, 0), int), np.zeros((0, 30)))

    @jax.jit
    @jax.value_and_grad
    def value(p):
        log_det, gram = LowRankSolver(6).log_det_and_gram(points, Covariance(p[:2], p[2]), y)
        return log_det + (weights * gram).sum()

    p = np.array([1.0, 2.0, 0.7])
    differences = [(value(p + step)[0] - value(p - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(value(p)[1], differences, rtol=1e-6)


@pytest.mark.parametrize("solver", [NNGPSolver(3), NNGPSolver(17), LowRankSolver(5)], ids=str)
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
