"""Fonts for names in scripts that matplotlib's usual font lacks, such as Chinese."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from vrnngp._support.messages import warn

P = ParamSpec("P")
T = TypeVar("T")


def legible(plot: Callable[P, T]) -> Callable[P, T]:
    """Give the text of the axes that ``plot`` returns fonts to fall back on, where it needs any."""

    @wraps(plot)
    def with_fonts(*args: P.args, **kwargs: P.kwargs) -> T:
        axes: Any = plot(*args, **kwargs)
        _add_fallbacks(np.ravel(axes)[0].figure)
        return axes

    return with_fonts


def _add_fallbacks(figure: Any) -> None:
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    lacking: set[str] = set()
    for text in texts:
        own = set(text.get_text()) - {"\n"}
        lacking |= own - _drawn(findfont(text.get_fontproperties()), own)
    families = []
    for font in _installed() if lacking else ():
        if found := _drawn(font.fname, lacking):
            families.append(font.name)
            if not (lacking := lacking - found):
                break
    for text in texts if families else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if lacking:
        warn(
            f"No font on this computer has the characters {''.join(sorted(lacking)[:8])}, so the "
            "plot shows boxes for them. Install a Noto font for their script, such as Noto Sans "
            "CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian and Ubuntu).",
            UserWarning,
        )


def _installed() -> Iterator[Any]:
    """The upright fonts, sans-serif ones first. Then any that matplotlib has not yet listed."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    listed = list(manager.ttflist)
    yield from _upright(listed)
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in listed}):
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    yield from _upright(manager.ttflist[len(listed) :])


def _upright(fonts: list[Any]) -> list[Any]:
    """Without the fonts of last resort, which have a box for every character."""
    real = [f for f in fonts if f.style == "normal" and "LastResort" not in f.name.replace(" ", "")]
    return sorted(real, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name))


def _drawn(path: str, characters: set[str]) -> set[str]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since it was listed, or damaged
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}
