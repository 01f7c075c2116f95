"""The same table through each interface, as a user would call it. Also many vmapped chains."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import vrnngp
from benchmarks.records import Record
from vrnngp import datasets

FOLDS, CHAINS, DRAWS = 3, 4, 100


def by_fit(file: Path) -> None:
    vrnngp.fit(pd.read_csv(file), "y", progress=False)


def by_estimator(file: Path) -> None:
    from sklearn.model_selection import cross_val_score

    table = pd.read_csv(file)
    cross_val_score(vrnngp.VRNNGPRegressor(), table.drop(columns="y"), table["y"], cv=FOLDS)


def by_kernel(file: Path) -> None:
    import jax
    from numpyro.infer import MCMC
    from numpyro.util import control_flow_prims_disabled

    kernel = vrnngp.VRNNGPKernel(pd.read_csv(file), "y")
    run = {"num_chains": CHAINS, "chain_method": "sequential", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=10, num_samples=DRAWS, **run)
    with jax.enable_x64(True), control_flow_prims_disabled():
        mcmc.run(jax.random.key(0))
        jax.block_until_ready(mcmc.get_samples())


def by_dask(file: Path) -> None:
    from dask.distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        vrnngp.fit(pd.read_csv(file), "y", progress=False, executor=client.get_executor())


def timed(rows: str, seed: int) -> Record:
    """Seconds for a whole process that reads the table from a file, with its code compiled."""
    X, y = datasets.friedman(int(rows), 20, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(file := Path(folder) / "table.csv", index=False)
        calls = {k: ["-m", __name__, k, file] for k in ("fit", "estimator", "kernel", "dask")}
        saved = "--output", file.with_suffix(".nc")
        calls["command"] = ["-m", "vrnngp", "fit", file, "--target", "y", "--quiet", *saved]
        for name in ("fit", "estimator", "kernel"):  # which have programs of their own
            _seconds(calls[name])
        return {name: _seconds(arguments) for name, arguments in calls.items()}


def vectorized(seed: int) -> Record:
    """Sweeps a second of all chains together, on JAX's default device."""
    import jax

    from benchmarks.gpu_check import sweeps_a_second

    run = vrnngp.fit(*datasets.friedman(300, 20, seed=seed), progress=False)._run
    rates = {f"vectorized_{count}": sweeps_a_second(run, count) for count in (4, 64)}
    return rates | {"threads": sweeps_a_second(run, 4, "threads"), "device": jax.default_backend()}


def _seconds(arguments: list) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


if __name__ == "__main__":
    globals()[f"by_{sys.argv[1]}"](Path(sys.argv[2]))
