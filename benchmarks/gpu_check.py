"""Compare JAX's default device with the CPU, and time vmapped chains on it."""

import argparse
import time
import warnings
from contextlib import closing

import jax
import numpy as np

import vrnngp
from benchmarks import problems
from vrnngp._run.run import Run
from vrnngp._sampler.chains import LocalChains, advance
from vrnngp._sampler.sweep import chains_at

MODELS: tuple[dict, ...] = (
    {"remainder": False},
    {"remainder": True},
    {"remainder": True, "num_neighbors": 12},
)
MODELS += ({"remainder": False, "condense": True},)
SWEEP_TOLERANCE = 1e-6  # relative
MOST_ERRORS, LEAST_ERROR = 4, 0.005  # Monte Carlo errors between two probabilities
SWEEPS = 10


def sweeps_agree(settings: dict, devices: list[jax.Device]) -> bool:
    """One sweep from the same states and keys, which takes in the Gram matrix and HMC's gradient.

    It has no outliers, since an accelerator redraws rows by another route than a CPU.
    """
    problem, answers = problems.make("clean", 0), []
    short = {"noise": "normal", "num_samples": SWEEPS, "progress": False}
    with jax.default_device(devices[0]), warnings.catch_warnings(action="ignore"):
        run = vrnngp.fit(problem.X, problem.y, **short, **settings)._run
    for device in devices:
        with jax.default_device(device):
            answers.append(advance(*run.sampler(), run.states, 1, "vectorized")[1])
    ours, theirs = answers
    names = "log_density", "sigma2", "gamma", "coefficients", "inclusion"
    gap = np.max([abs(ours[k] - theirs[k]).max() / (abs(ours[k]).max() or 1) for k in names])
    print(f"  one sweep: relative gap {gap:.1e}")
    return bool(gap < SWEEP_TOLERANCE)


def probabilities_agree(first: vrnngp.Fit, second: vrnngp.Fit) -> bool:
    gaps = (first.inclusion_probabilities - second.inclusion_probabilities).abs()
    errors = np.hypot(first.summary()["mcse"], second.summary()["mcse"]).clip(LEAST_ERROR)
    print(f"  probabilities: gaps up to {gaps.max():.3f}, or {(gaps / errors).max():.1f} errors")
    return bool((gaps / errors).max() < MOST_ERRORS and first.converged and second.converged)


def sweeps_a_second(run: Run, count: int, method: str = "vectorized") -> float:
    """Of all chains together, once compiled and warmed up."""
    states = chains_at(run.states.position, 0, count, SWEEPS)
    with closing(LocalChains(*run.sampler(), method, count)) as chains:
        states, _ = chains.advance(states, SWEEPS)
        began = time.perf_counter()
        chains.advance(states, SWEEPS)
    return count * SWEEPS / (time.perf_counter() - began)


def check(settings: dict, devices: list[jax.Device], counts: list[int]) -> bool:
    """Vmapped chains on the second device against threads on the first."""
    problem, fits = problems.make("slipped_decimals", 0), []
    for seed, (device, method) in enumerate(zip(devices, ["threads", "vectorized"], strict=True)):
        with jax.default_device(device):
            own = {"chain_method": method, "seed": seed, "progress": False}
            fits.append(vrnngp.fit(problem.X, problem.y, **own, **settings))
    print(f"200 x 20, {fits[1].solver}:")
    passed = sweeps_agree(settings, devices) & probabilities_agree(*fits)
    for count in counts:
        rate = sweeps_a_second(fits[1]._run, count)
        print(f"  {count} chains: {rate:.0f} sweeps a second", flush=True)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, nargs="+", default=[4, 16, 64])
    counts, devices = parser.parse_args().chains, [jax.devices("cpu")[0], jax.devices()[0]]
    print(f"Device: {devices[1].platform}, {devices[1].device_kind}. JAX {jax.__version__}.")
    if devices[0] == devices[1]:
        print("JAX sees no GPU, so this compares the CPU with itself and says nothing of one.")
    passed = sum(check(settings, devices, counts) for settings in MODELS) == len(MODELS)
    parser.exit(not passed, "Passed.\n" if passed else "FAILED: the two disagree.\n")


if __name__ == "__main__":
    main()
