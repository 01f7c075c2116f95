"""Advice in the words of the command line."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from vrnngp._cli.prose import reworded
from vrnngp._cli.settings import flag
from vrnngp._support.messages import Action, Advice, Setting

_ACTIONS = {
    "extend": "`vrnngp extend {fit} {value}`{unsaved}",
    "see residuals": "the residuals in the report",
    "see outliers": "`vrnngp explain {fit} --table outliers`{unsaved}",
    "time by row": "--in-time-order",
}


def in_flags(advice: Advice | str, saved: Path | None = None) -> str:
    """For the fit in the file ``saved``."""
    if isinstance(advice, Action):
        fit = shlex.quote(str(saved or "FIT"))
        unsaved = "" if saved else " (after saving with --output FIT)"
        return _ACTIONS[advice.kind].format(fit=fit, value=advice.value, unsaved=unsaved)
    if not isinstance(advice, Setting):
        return reworded(str(advice))
    if advice.value is ...:
        return flag(advice.name)
    words = _arguments(advice.value)
    glue = "=" if len(words) == 1 and words[0].startswith("-") else " "
    return flag(advice.name) + glue + shlex.join(words)


def _arguments(value: object) -> list[str]:
    """Those that `from_flags` reads as this value."""
    if isinstance(value, Mapping):
        return [f"{key}={_word(members, ',')}" for key, members in value.items()]
    return [_word(item, ":") for item in (value if isinstance(value, list | tuple) else [value])]


def _word(value: object, between: str) -> str:
    if isinstance(value, list | tuple):
        return between.join(map(str, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
