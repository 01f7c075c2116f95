"""Whole commands, timed from outside as a user waits for them."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vrnngp
from benchmarks import measures
from benchmarks.data import tables
from benchmarks.records import Record

AIR_QUALITY, _LIMIT = "airquality_uci.csv", 180
_UNCONVERGED = 3  # the exit status of a fit that is saved nonetheless


def example(seed: int) -> Record:
    """The README's, through to its report."""
    seconds, printed = _python("-c", "from benchmarks.demo import main; print(main().converged)")
    return {"seconds": seconds, "converged": printed.split()[-1] == "True"}


def air_quality(seed: int) -> Record:
    """The file as it is published, with -200 for a gap. The time includes saving the fit."""
    flags = f"--target CO(GT) --na-values -200 --quiet --max-seconds {_LIMIT}"
    with tempfile.TemporaryDirectory() as folder:
        table, saved = tables.data_file(AIR_QUALITY), Path(folder) / "fit.nc"
        seconds, _ = _python("-m", "vrnngp", "fit", table, "--output", saved, *flags.split())
        return {"seconds": seconds, "limit": _LIMIT} | measures.answer(vrnngp.load(saved))


def _python(*arguments: str | Path) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], text=True, stdout=subprocess.PIPE)
    if done.returncode != _UNCONVERGED:
        done.check_returncode()
    return time.perf_counter() - began, done.stdout
