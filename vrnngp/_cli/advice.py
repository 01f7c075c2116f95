"""Advice in the words of the command line."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from vrnngp._cli.settings import SETTINGS, flag
from vrnngp._support.messages import Action, Advice, Setting, in_python

_ACTIONS = {
    "extend": "`vrnngp extend {fit} {value}`{unsaved}",
    "draw more": "`vrnngp extend`",
    "see residuals": "the residuals in the report",
    "see outliers": "`vrnngp explain {fit} --table outliers`{unsaved}",
    "time by row": "--in-time-order",
}
_OF_FILES = "na_values", "encoding", "delimiter", "decimal", "sheet"
_FLAGS = {name: flag(name) for name in (*SETTINGS, *_OF_FILES, "unusable", "part")}
_FLAGS["text_columns"] = flag("categorical")


def in_flags(advice: Advice, saved: Path | None = None) -> str:
    """For the fit in the file ``saved``. A keyword without a flag is a key of the config file."""
    if isinstance(advice, Action):
        if advice.kind == "ask a part":
            return in_flags(Setting("part", advice.value[0]))
        fit = shlex.quote(str(saved or "FIT"))
        unsaved = "" if saved else " (after saving with --output FIT)"
        return _ACTIONS[advice.kind].format(fit=fit, value=advice.value, unsaved=unsaved)
    if advice.name not in _FLAGS:
        return in_python(advice)
    if advice == Setting("unusable", "skip"):
        return "--skip-unusable"
    if advice.value is ...:
        return _FLAGS[advice.name]
    words = _arguments(advice.value)
    glue = "=" if len(words) == 1 and words[0].startswith("-") else " "
    return _FLAGS[advice.name] + glue + shlex.join(words)


def _arguments(value: object) -> list[str]:
    """Those that `from_flags` reads as this value."""
    if isinstance(value, Mapping):
        return [f"{key}={_word(members, ',')}" for key, members in value.items()]
    return [_word(item, ":") for item in (value if isinstance(value, list | tuple) else [value])]


def _word(value: object, between: str) -> str:
    if isinstance(value, list | tuple):
        return between.join(map(str, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
