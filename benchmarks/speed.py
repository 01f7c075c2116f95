"""Speed and memory. Each case runs in a fresh process, so compilation and peak memory count."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import vrnngp
from benchmarks import approximations
from vrnngp._kernel import prepare
from vrnngp._run import chains

M = 10


def density() -> dict[str, Any]:
    """The public density from coordinates beside GPBoost's: n = 10,000, 3 columns, one core."""
    X, y = _coordinates(10_000)
    peer, parameters = _gpboost(X, threads=1), np.array([0.1, 0.9, 0.5])
    with jax.enable_x64(True):
        arrays = jax.device_put((y, X, vrnngp.find_neighbors(X, M, exact=True)))

        def ours(p: jax.Array, *arrays: jax.Array) -> jax.Array:
            return vrnngp.nngp_log_density(*arrays, gamma=p[0], rho=p[1], sigma2=p[2])

        p = np.array([0.9, 0.5, 1.0])
        value, both = jax.jit(ours), jax.jit(jax.value_and_grad(ours))
        np.testing.assert_allclose(value(p, *arrays), -peer.neg_log_likelihood(parameters, y))
        times = _median_seconds(
            31,
            gpboost=lambda: peer.neg_log_likelihood(parameters, y),
            density=lambda: value(p, *arrays),
            with_gradient=lambda: both(p, *arrays),
        )
    ratios = {f"{k}_speedup": times["gpboost"] / times[k] for k in ("density", "with_gradient")}
    return {f"{name}_ms": 1e3 * seconds for name, seconds in times.items()} | ratios


def search() -> dict[str, Any]:
    """The neighbour search beside GPBoost's model set-up: n = 100,000, 3 columns."""
    X, _ = _coordinates(100_000)
    with jax.enable_x64(True):
        times = _median_seconds(
            2,
            gpboost_s=lambda: _gpboost(X, chains.available_cores()) and None,
            search_s=lambda: vrnngp.find_neighbors(X, M),
        )
    return times | {"speedup": times["gpboost_s"] / times["search_s"]}


def sweep(preset: str) -> dict[str, Any]:
    """One chain's sweep at n = 10,000 and at 100,000, from one start with equal settings."""
    settings = {
        "preset": preset,
        "num_set_moves": 2,
        "move_probability": 1,
        "num_leapfrog_steps": 3,
    }
    X, y = vrnngp.datasets.friedman(100_000, 8)
    small = vrnngp.VRNNGPKernel(X[:10_000], y[:10_000], **settings)
    large = vrnngp.VRNNGPKernel._from_table(*prepare(X, y, settings), start=small._problem.start)

    def sweeps(kernel: vrnngp.VRNNGPKernel) -> Callable[[], Any]:
        """The same two sweeps each time. Their steps are tiny, so no factorisation fails."""
        with jax.enable_x64(True):
            states = chains.start_chains(kernel, 0, 1, 0)
        states = states._replace(tuning=states.tuning._replace(step_size=np.array([1e-4])))
        return lambda: chains.advance(kernel, states, 2, "sequential")

    times = _median_seconds(3, small=sweeps(small), large=sweeps(large))
    return {"small_s": times["small"] / 2, "large_s": times["large"] / 2} | {
        "ratio": times["large"] / times["small"]
    }


def whole_fit(n: int, d: int, again: bool = False) -> dict[str, Any]:
    """A default fit of Friedman's function, and optionally one of a table with one row fewer."""
    X, y = vrnngp.datasets.friedman(n, d)
    began = time.perf_counter()
    fit = vrnngp.fit(X, y, progress=False)
    seconds = time.perf_counter() - began
    result = {
        "seconds": seconds,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "converged": fit.converged,
        "right_five": fit.selected == X.attrs["active"],
        "draws": fit.num_draws,
        "least_ess_per_second": fit.diagnostics()["ess"].min() / seconds,
    }
    if again:
        events: list[str] = []
        jax.monitoring.register_event_duration_secs_listener(lambda e, *_, **__: events.append(e))
        began = time.perf_counter()
        vrnngp.fit(*vrnngp.datasets.friedman(n - 1, d, seed=1), progress=False)
        result["second_seconds"] = time.perf_counter() - began
        result["second_compilations"] = sum("backend_compile" in event for event in events)
    return result


CASES: dict[str, Callable[[], dict[str, Any]]] = {
    "density": density,
    "search": search,
    "search_loss": approximations.search_loss,
    "prior_effect": approximations.prior_effect,
    "sweep_default": partial(sweep, "default"),
    "sweep_paper": partial(sweep, "paper"),
    "fit_100": partial(whole_fit, 100, 20, again=True),
    "fit_wide": partial(whole_fit, 300, 1000),
    "fit_10000": partial(whole_fit, 10_000, 50),
    "fit_100000": partial(whole_fit, 100_000, 20),
}


def _coordinates(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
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


def _median_seconds(repeats: int, **calls: Callable[[], Any]) -> dict[str, float]:
    """The calls take turns, so that a busy spell hits all alike. The first turn is not counted."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            began = time.perf_counter()
            jax.block_until_ready(call())
            times[name].append(time.perf_counter() - began)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def _pin_to_one_core() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    if options.here:
        warnings.simplefilter("ignore")
        result = json.dumps(CASES[options.cases[0]]())
        print(options.cases[0], json.loads(result, parse_float=lambda x: float(f"{float(x):.3g}")))
        return
    cores = chains.available_cores()
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {cores} cores", flush=True)
    for case in options.cases or CASES:
        subprocess.run(
            [sys.executable, "-m", "benchmarks.speed", "--here", case],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
            preexec_fn=_pin_to_one_core if case == "density" else None,
            check=True,
        )


if __name__ == "__main__":
    main()
