"""Compare JAX's default device with the CPU, and time vmapped chains on it."""

import argparse
import time
from contextlib import closing

import jax
import numpy as np
from vrnngp._sampler.chains import LocalChains, start_chains
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._start.optimization import Objective

import vrnngp
from benchmarks import problems
from vrnngp._start.assembly import at_sizes
from vrnngp._support.device import x64

SOLVERS = (0, 0), (32, 0), (0, 12), (32, 12)  # rank and neighbours
DENSITY_TOLERANCE = 1e-6  # relative; the anchors' jitter leaves about eight digits
MOST_ERRORS, LEAST_ERROR = 4, 0.005  # Monte Carlo errors between two probabilities
SWEEPS = 10


def densities_agree(kernel: SweepKernel, devices: list[jax.Device]) -> bool:
    """The log density and its gradient at the warm start, under each solver."""
    (data, prior, _, start), gaps = kernel.problem, []
    for rank, m in SOLVERS:
        sizes = start.sizes._replace(rank=rank, num_neighbors=m)
        with x64():
            spec, own = at_sizes(kernel.spec, data, sizes, start.neighbor_weights)
            objective, answers = Objective(spec.model, own, prior, lambda: None), []
            for device in devices:
                with jax.default_device(device):
                    answers.append(np.append(*objective.value_and_grad(start.members, start.theta)))
        gaps.append(np.abs(answers[0] - answers[1]).max() / np.abs(answers[0]).max())
        print(f"  {spec.model.solver.described()}: relative gap {gaps[-1]:.1e}")
    return bool(np.max(gaps) < DENSITY_TOLERANCE)


def probabilities_agree(first: vrnngp.Fit, second: vrnngp.Fit) -> bool:
    gaps = (first.inclusion_probabilities - second.inclusion_probabilities).abs()
    errors = np.hypot(first.summary()["mcse"], second.summary()["mcse"]).clip(LEAST_ERROR)
    print(f"  largest gap {gaps.max():.3f}; at most {(gaps / errors).max():.1f} Monte Carlo errors")
    return bool((gaps / errors).max() < MOST_ERRORS and first.converged and second.converged)


def sweeps_a_second(kernel: SweepKernel, count: int) -> float:
    """Of all chains together, once compiled and warmed up."""
    with x64():
        states = start_chains(kernel, 0, count, SWEEPS)
    with closing(LocalChains(kernel, "vectorized", count)) as chains:
        states, _ = chains.advance(states, SWEEPS)
        began = time.perf_counter()
        chains.advance(states, SWEEPS)
    return count * SWEEPS / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, nargs="+", default=[4, 16, 64])
    counts, devices = parser.parse_args().chains, [jax.devices("cpu")[0], jax.devices()[0]]
    print(f"Device: {devices[1].platform}, {devices[1].device_kind}. JAX {jax.__version__}.")
    if devices[0] == devices[1]:
        print("JAX sees no GPU, so this compares the CPU with itself and says nothing of one.")
    problem, fits = problems.make("slipped_decimals", 0), []
    for seed, (device, method) in enumerate(zip(devices, ["threads", "vectorized"], strict=True)):
        with jax.default_device(device):
            fits.append(vrnngp.fit(problem.X, problem.y, chain_method=method, seed=seed))
    kernel = fits[1]._run.kernel
    print("Densities and gradients against the CPU's:")
    passed = densities_agree(kernel, devices)
    print("Probabilities of vmapped chains against the CPU's threads:")
    passed &= probabilities_agree(*fits)
    print(f"Sweeps a second, 200 x 20, {fits[1].solver}:")
    for count in counts:
        print(f"  {count} chains: {sweeps_a_second(kernel, count):.0f}", flush=True)
    parser.exit(not passed, "Passed.\n" if passed else "FAILED: the two disagree.\n")


if __name__ == "__main__":
    main()
