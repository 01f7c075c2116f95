"""Many shapes of table in one process: `python -m benchmarks.shapes [count]`, on Linux.

Prints a JSON line after each fit. `programs` counts all that were compiled or loaded so far, as
tables of similar size share theirs. The rest is what the process holds, and must level off.
"""

import itertools
import json
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import jax
import psutil

import vrnngp
from vrnngp._support.compiled import Kept

SHORT = {"num_chains": 2, "num_warmup": 10, "num_samples": 10, "progress": False}


def shapes(count: int) -> list[tuple[int, int]]:
    """All different, and far enough apart that padding merges few of them."""
    rows = itertools.cycle([40, 80, 130, 200, 300, 400, 500, 700])
    return [(next(rows), 5 + 3 * (i // 2)) for i in range(count)]


def measure(count: int) -> Iterator[dict[str, float]]:
    programs, build = [], Kept._build

    def counted(function: Kept, signature: tuple) -> object:
        programs.append(None)
        return build(function, signature)

    with patch.object(Kept, "_build", counted), warnings.catch_warnings(action="ignore"):
        for rows, columns in shapes(count):
            began, (X, y) = time.monotonic(), vrnngp.datasets.friedman(rows, columns)
            vrnngp.fit(X, y, **SHORT).predict_interval(X[:10])
            yield {
                "rows": rows,
                "columns": columns,
                "seconds": round(time.monotonic() - began, 1),
                "programs": len(programs),
                "executables": len(jax.devices()[0].client.live_executables()),
                "memory_maps": Path("/proc/self/maps").read_bytes().count(b"\n"),
                "megabytes": round(psutil.Process().memory_info().rss / 1e6),
            }


if __name__ == "__main__":
    for line in measure(int(sys.argv[1]) if sys.argv[1:] else 200):
        print(json.dumps(line), flush=True)
