"""What a call meant to the releases that wrote formats 1 and 2. These values never change."""

import math
from collections.abc import Mapping
from typing import Any

from vrnngp._data.table import Table
from vrnngp._plan.settings import RELEASED_MODEL, Settings

# Most rows; num_neighbors, num_warmup, num_samples, max_samples; bounds of num_set_moves; leaps.
_TIERS_1 = (
    (320, 320, 150, 200, 5000, 8, 24, 3),
    (4000, 15, 120, 200, 2500, 6, 12, 3),
    (30_000, 10, 100, 150, 1500, 4, 8, 3),
    (math.inf, 10, 60, 100, 400, 3, 4, 5),
)
# The same, and then max_rank.
_TIERS_2 = (
    (320, 320, 32, 100, 5000, 3, 4, 4, 0),
    (4000, 12, 28, 100, 2500, 3, 3, 3, 128),
    (30_000, 10, 20, 60, 1500, 2, 2, 3, 64),
    (math.inf, 10, 8, 48, 600, 1, 1, 3, 0),
)


def keywords(
    given: Mapping[str, Any], table: Table, saved: Settings, version: int
) -> dict[str, Any]:
    """The user's keywords, with the defaults and bounds of the release that wrote this format."""
    given = {name: value for name, value in given.items() if value is not None}
    n, paper = len(table.y), given["preset"] == "paper"
    own = (_format_1 if version == 1 else _format_2)(given, table, saved)
    samples = min(own.pop("num_samples"), given.get("max_samples", math.inf))
    shared = {
        "size_prior": "inverse" if paper else "geometric",
        "covariance": "matern52" if paper else "blend",
        "neighbor_search": "exact" if n <= 2048 else "approximate",
        "target_accept": 0.8,
        "target_bounds": None,
        "num_chains": 4,
        "num_samples": samples,
        "max_samples": given.get("num_samples", max(own.pop("max_samples"), 2 * samples)),
    }
    values = shared | own | given
    m = values["num_neighbors"] = min(values["num_neighbors"], n - 1)
    values["max_rank"] = min(values["max_rank"], n - 1) * (m < n - 1)
    values["max_active"] = min(values["max_active"], max(1, n - 3 if paper else n // 2))
    if values.get("outcome", "auto") == "auto":
        values["outcome"] = saved.outcome
    if paper:
        values.setdefault("reference_prior", "exact" if n <= 256 or m == n - 1 else "approximate")
    return values


def _format_1(given: dict[str, Any], table: Table, saved: Settings) -> dict[str, Any]:
    """Version 0.1.0."""
    n, d, paper = len(table.y), len(table.encoding.candidates), given["preset"] == "paper"
    _, m, warmup, samples, most, fewest, moves, leaps = next(t for t in _TIERS_1 if n <= t[0])
    stretch = 5 if paper else 2 if d > 200 else 1
    return RELEASED_MODEL | {
        "max_active": max(32, len(saved.always_include) + 16),
        "num_neighbors": 10 if paper else m,
        "num_set_moves": 1 if paper else min(max(d // 2, fewest), moves),
        "move_probability": 0.6 if paper else 1.0,
        "swap_probability": 0.0 if paper else 0.3,
        "num_leapfrog_steps": 2 if paper else leaps,
        "masses": (1.0, 1.0) if paper else "adapt",
        "num_warmup": stretch * warmup,
        "num_samples": stretch * samples,
        "max_samples": most,
    }


def _format_2(given: dict[str, Any], table: Table, saved: Settings) -> dict[str, Any]:
    """Version 0.2.0."""
    n, d, paper = len(table.y), len(table.encoding.candidates), given["preset"] == "paper"
    _, m, warmup, samples, most, fewest, moves, leaps, rank = next(t for t in _TIERS_2 if n <= t[0])
    model = {"noise": "robust", "target_transform": "auto", "input_transform": "auto"}
    plain = paper or all(given.get(name) == RELEASED_MODEL[name] for name in (*model, "outcome"))
    linear = given.get("linear_probability", 0.0 if plain else 0.3)
    dependent = table.group is not None or table.time is not None
    return (RELEASED_MODEL if paper else model) | {
        "linear_probability": linear,
        "max_active": max(64 if linear else 32, len(saved.always_include) + 16),
        "num_neighbors": 10 if paper else max(m, min(m + 4, 16)) if dependent else m,
        "max_rank": rank if linear and not dependent and "num_neighbors" not in given else 0,
        "num_set_moves": min(max(d // 4, fewest), moves) * (1 if linear else 2),
        "move_probability": 1.0,
        "swap_probability": 0.3,
        "num_leapfrog_steps": 2 if paper else leaps,
        "masses": (1.0, 1.0) if paper and "step_size" in given else "adapt",
        "num_warmup": (2 if paper else 1) * warmup,
        "num_samples": (2 if paper else 1) * samples,
        "max_samples": most,
    }
