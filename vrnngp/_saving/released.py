"""What a call meant to version 0.1.0, which wrote format 1. These values never change."""

import math
from collections.abc import Mapping
from typing import Any

from vrnngp._data.table import Table
from vrnngp._plan.settings import RELEASED_MODEL, Settings

# Most rows; num_neighbors, num_warmup, num_samples, max_samples; bounds of num_set_moves; leaps.
_TIERS = (
    (320, 320, 150, 200, 5000, 8, 24, 3),
    (4000, 15, 120, 200, 2500, 6, 12, 3),
    (30_000, 10, 100, 150, 1500, 4, 8, 3),
    (math.inf, 10, 60, 100, 400, 3, 4, 5),
)


def keywords(given: Mapping[str, Any], table: Table, saved: Settings) -> dict[str, Any]:
    """The user's keywords, with that version's default for each that today's might differ on."""
    given = {name: value for name, value in given.items() if value is not None}
    n, d, paper = len(table.y), len(table.encoding.candidates), given["preset"] == "paper"
    _, m, warmup, samples, most, fewest, moves, leaps = next(t for t in _TIERS if n <= t[0])
    stretch = 5 if paper else 2 if d > 200 else 1
    samples = min(stretch * samples, given.get("max_samples", math.inf))
    m = min(given.get("num_neighbors", 10 if paper else m), n - 1)
    defaults = {
        "size_prior": "inverse" if paper else "geometric",
        "max_active": max(32, len(saved.always_include) + 16),
        "covariance": "matern52" if paper else "blend",
        "num_neighbors": m,
        "neighbor_search": "exact" if n <= 2048 else "approximate",
        "num_set_moves": 1 if paper else min(max(d // 2, fewest), moves),
        "move_probability": 0.6 if paper else 1.0,
        "swap_probability": 0.0 if paper else 0.3,
        "num_leapfrog_steps": 2 if paper else leaps,
        "target_accept": 0.8,
        "masses": (1.0, 1.0) if paper else "adapt",
        "num_chains": 4,
        "num_warmup": stretch * warmup,
        "num_samples": samples,
        "max_samples": given.get("num_samples", max(most, 2 * samples)),
    }
    if paper:
        defaults["reference_prior"] = "exact" if n <= 256 or m == n - 1 else "approximate"
    return RELEASED_MODEL | defaults | given
