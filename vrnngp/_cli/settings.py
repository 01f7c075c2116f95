"""The keywords of `vrnngp.fit` as flags."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from vrnngp._support.messages import listing

COLUMNS: dict[str, Any] = {"action": "extend", "nargs": "+", "metavar": "COLUMN"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}

# By the heading under which --help lists them.
SECTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "the table": {
        "categorical": {"help": "columns whose values are labels", **COLUMNS},
        "missing": {"choices": ["error", "drop", "impute"], "help": "what to do with gaps"},
        "repeated_rows": {"choices": ["auto", "keep", "drop"], "help": "exact copies of a row"},
        "input_transform": {"choices": ["auto", "none"], "help": "for skewed columns"},
        "cyclic": COLUMNS | {"metavar": "COLUMN=PERIOD", "help": "such as hour=24"},
    },
    "the target": {
        "outcome": {
            "choices": "auto continuous binary count ordinal multiclass two_part".split(),  # noqa: SIM905
            "help": "the kind of target; auto takes two values for binary",
        },
        "target_bounds": {
            "nargs": "+",
            "metavar": "END",
            "help": "auto, none, or the scale's two ends, with none for an open one",
        },
        "event": {"metavar": "COLUMN", "help": "false where the target is only a lower bound"},
        "exposure": {"metavar": "COLUMN", "help": "what a count is in proportion to"},
        "target_transform": {"choices": ["auto", "none", "log"], "help": "for a skewed target"},
    },
    "the noise": {
        "noise": {"choices": ["robust", "normal"], "help": "robust allows for outliers"},
        "spread": {"choices": ["auto", "constant"], "help": "auto lets columns change its size"},
        "dependence": {"choices": ["auto", "none"], "help": "auto looks for drift and clusters"},
        "groups": {"help": "lots or subjects; A:B is one factor made of two columns", **COLUMNS},
        "time": {"metavar": "COLUMN", "help": "along which the noise drifts"},
        "location": {"help": "two or three coordinates; near rows share their noise", **COLUMNS},
        "varying": {"help": "columns whose slope differs between the groups", **COLUMNS},
        "sample_weight": {"metavar": "COLUMN", "help": "divides each row's noise variance"},
    },
    "the model": {
        "preset": {"choices": ["default", "paper"]},
        "adjust_for": {"help": "columns that always enter, as a linear trend", **COLUMNS},
        "always_include": {"help": "columns that are drivers for certain", **COLUMNS},
        "monotone": COLUMNS | {"metavar": "COLUMN=WAY", "help": "rising or falling"},
        "column_groups": COLUMNS | {"metavar": "NAME=A,B", "help": "which the prior takes as one"},
        "expected_size": {"help": "the number of drivers that you expect", **_NUMBER},
        "max_active": {"help": "the most drivers", **_COUNT},
        "remainder": {"choices": ["auto", "true", "false"], "help": "a process beside the terms"},
        "max_rank": {"help": "the most columns of one variable's curve", **_COUNT},
        "num_neighbors": {"help": "of the process's solver", **_COUNT},
    },
    "the run": {
        "seed": _COUNT,
        "max_seconds": {"help": "return the answer so far after about this long", **_NUMBER},
        "checkpoint": {"type": Path, "metavar": "FILE", "help": "save progress; resume from it"},
        "num_chains": _COUNT,
        "num_warmup": _COUNT,
        "num_samples": {"help": "draws a chain; by default until they converge", **_COUNT},
        "max_samples": _COUNT,
        "num_set_moves": _COUNT,
        "target_accept": _NUMBER,
        "step_size": _NUMBER,
    },
}
SETTINGS = {name: details for section in SECTIONS.values() for name, details in section.items()}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def from_flags(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The keywords that were given. A column's own name is never split at a : or a comma."""
    settings = {k: given[k] for k in (*SETTINGS, "na_values", "progress") if given[k] is not None}
    if groups := settings.get("groups"):
        factors = [g if g in names or ":" not in g else tuple(g.split(":")) for g in groups]
        settings["groups"] = factors[0] if factors[:1] == groups else factors
    if groups := settings.get("column_groups"):
        pairs = assignments(groups, "--column-groups", "oven=zone1,zone2").items()
        settings["column_groups"] = {k: [v] if v in names else v.split(",") for k, v in pairs}
    if periods := settings.get("cyclic"):
        pairs = assignments(periods, "--cyclic", "hour=24", names).items()
        settings["cyclic"] = {n: number(p, f"--cyclic must give {n!r} a number") for n, p in pairs}
    if ways := settings.get("monotone"):
        settings["monotone"] = assignments(ways, "--monotone", "dose=rising", names)
    if "remainder" in settings:
        settings["remainder"] = {"true": True, "false": False}.get(settings["remainder"], "auto")
    if ends := settings.get("target_bounds"):
        settings["target_bounds"] = _bounds(ends)
    return settings


def spec_of(items: list[str], targets: Collection[str]) -> Any:
    """From LOW,HIGH for a single target, and otherwise from TARGET=LOW,HIGH or TARGET=max."""

    def end(text: str) -> float | str | None:
        with suppress(ValueError):
            return float(text)
        return text or None

    def limits(text: str) -> Any:
        return tuple(map(end, text.split(","))) if "," in text else text

    if len(items) == 1 and "=" not in items[0]:
        return limits(items[0])
    pairs = assignments(items, "--spec", "width=4.5,5.5", targets)
    return {name: limits(text) for name, text in pairs.items()}


def assignments(
    items: list[str], option: str, example: str, names: Collection[str] = ()
) -> dict[str, str]:
    """Each is cut at the = that leaves one of ``names``, or else at its first."""
    found: dict[str, str] = {}
    for item in items:
        if not (cuts := [i for i, character in enumerate(item) if character == "=" and i]):
            raise ValueError(f"{option} takes pairs such as {example}, not {item!r}.")
        cut = next((i for i in cuts if item[:i] in names), cuts[0])
        if item[:cut] in found:
            raise ValueError(f"{option} names {item[:cut]!r} twice.")
        found[item[:cut]] = item[cut + 1 :]
    return found


def number(text: str, rule: str) -> float:
    with suppress(ValueError):
        if not math.isnan(value := float(text)):
            return value
    raise ValueError(f"{rule}, not {text!r}.")


def _bounds(ends: list[str]) -> str | tuple[float | None, float | None]:
    if ends in (["auto"], ["none"]):
        return ends[0]
    try:
        low, high = (None if end.lower() == "none" else float(end) for end in ends)
    except ValueError:
        raise ValueError(
            f"--target-bounds takes auto, none, or two ends such as 0 100, not {listing(ends)}."
        ) from None
    return low, high
