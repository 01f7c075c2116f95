"""The speed of the library's parts: the density and the neighbour search."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import vrnngp
from vrnngp._support.device import x64
from vrnngp._support.machine import available_cores

M = 10


def density(seed: int) -> dict[str, Any]:
    """The public density from coordinates beside GPBoost's: n = 10,000, 3 columns, CPU time.

    It is compiled as a user's would be, by a plain `jax.jit`.
    """
    X, y = _coordinates(10_000, seed)
    peer, parameters = _gpboost(X, threads=1), np.array([0.1, 0.9, 0.5])
    with x64():
        arrays = jax.device_put((y, X, vrnngp.find_neighbors(X, M, exact=True)))

        def ours(p: jax.Array, *arrays: jax.Array) -> jax.Array:
            return vrnngp.nngp_log_density(*arrays, gamma=p[0], rho=p[1], sigma2=p[2])

        p = np.array([0.9, 0.5, 1.0])
        value, both = jax.jit(ours), jax.jit(jax.value_and_grad(ours))
        np.testing.assert_allclose(value(p, *arrays), -peer.neg_log_likelihood(parameters, y))
        times = _median_seconds(
            31,
            time.process_time,
            gpboost=lambda: peer.neg_log_likelihood(parameters, y),
            density=lambda: value(p, *arrays),
            with_gradient=lambda: both(p, *arrays),
        )
    ratios = {f"{k}_speedup": times["gpboost"] / times[k] for k in ("density", "with_gradient")}
    return {f"{name}_ms": 1e3 * seconds for name, seconds in times.items()} | ratios


def search(seed: int) -> dict[str, Any]:
    """The neighbour search beside GPBoost's model set-up: n = 100,000, 3 columns."""
    X, _ = _coordinates(100_000, seed)
    with x64():
        times = _median_seconds(
            2,
            time.perf_counter,
            gpboost_s=lambda: _gpboost(X, available_cores()) and None,
            search_s=lambda: vrnngp.find_neighbors(X, M),
        )
    return times | {"speedup": times["gpboost_s"] / times["search_s"]}


def _coordinates(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    return rng.random((n, 3)), rng.standard_normal(n)


def _gpboost(X: np.ndarray, threads: int) -> Any:
    from gpboost import GPModel

    return GPModel(
        gp_coords=X,
        cov_function="matern",
        cov_fct_shape=2.5,
        gp_approx="vecchia",
        num_neighbors=M,
        vecchia_ordering="none",
        num_parallel_threads=threads,
    )


def _median_seconds(
    repeats: int, clock: Callable[[], float], **calls: Callable[[], Any]
) -> dict[str, float]:
    """The calls take turns, so that a busy spell hits all alike. The first turn is not counted."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            began = clock()
            jax.block_until_ready(call())
            times[name].append(clock() - began)
    return {name: float(np.median(values[1:])) for name, values in times.items()}
