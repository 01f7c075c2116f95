"""Many shapes of table in one process, on Linux. What the process holds must level off."""

from pathlib import Path
from unittest.mock import patch

import psutil

import vrnngp
from benchmarks.records import Record
from vrnngp._support.compiled import Kept

_SHORT = {"num_chains": 2, "num_warmup": 10, "num_samples": 10, "progress": False}
_PAPER = {"preset": "paper", "num_neighbors": 3}  # which shares no code between shapes


def held(seed: int, count: int = 160) -> Record:
    """After each quarter of the tables: their number, the programs built, the maps, and the GB."""
    steps = []
    with patch.object(Kept, "_build", autospec=True, side_effect=Kept._build) as build:
        for i in range(count):
            X, y = vrnngp.datasets.friedman(60 + i, 5 + i % 23, seed=seed)
            settings = _SHORT | (_PAPER if i % 12 == 0 else {})
            vrnngp.fit(X, y, **settings).predict_interval(X[:10])
            maps = Path("/proc/self/maps").read_bytes().count(b"\n")
            steps.append([i + 1, build.call_count, maps, psutil.Process().memory_info().rss / 1e9])
    return {"steps": steps[count // 4 - 1 :: count // 4]}
