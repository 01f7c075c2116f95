"""Flags for the messages whose advice is Python in plain text, and not a `Setting`."""

import ast
import re
from contextlib import suppress

from vrnngp._cli.settings import SETTINGS
from vrnngp._support.messages import Setting

_QUOTED = r"""(?<!\w)'(?:[^'\\\n]|\\.)*'(?!\w)|"(?:[^"\\\n]|\\.)*\""""
_LITERAL = rf"{_QUOTED}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|None|[\[(][^'\"()\[\]]*[\])]"
_KEYWORDS = "|".join([*SETTINGS, "na_values", "unusable"])
_PHRASES = {
    "more with extend": "more with `vrnngp extend`",
    "unusable='skip'": "--skip-unusable",
    "`text_columns` (--categorical)": "--categorical",
}
_PYTHON = re.compile(
    rf"{_QUOTED}|(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|fit\.parts\[(?P<part>{_QUOTED})\]\.\w+(?:\(\.\.\.\))?"
    rf"|(?<![\w./-])(?P<name>{_KEYWORDS})(?:(?P<link>=| to )(?P<value>{_LITERAL})|(?![\w=/]|\.\w))"
)


def reworded(text: str) -> str:
    """Quoted names stay."""

    def words(found: re.Match) -> str:
        if found["phrase"]:
            return _PHRASES[found["phrase"]]
        name, value = ("part", found["part"]) if found["part"] else found.group("name", "value")
        # Most often, "time" and "groups" are plain words.
        told = text[: found.start()].lower().endswith(("set ", "leave ", "another "))
        if name and ("_" in name or told or found["link"] == "=" or found["part"]):
            with suppress(ValueError, SyntaxError):
                return str(Setting(name, ast.literal_eval(value or "...")))
        return found[0]

    return _PYTHON.sub(words, text)
