"""What all charts share: colours, figures, and names that stay legible in any script."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from vrnngp._support.messages import shortened, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.font_manager import FontEntry

BLUE, GREY, RED = "#2166ac", "#b0b0b0", "#b2182b"
GUIDE: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": ":"}
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
Drawn = TypeVar("Drawn", bound="Axes | np.ndarray")


def figure(width: float, height: float, **grid: Any) -> Any:
    """The axes of a new figure: one, or an array of them."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained", **grid)[1]


def label(name: object) -> str:
    """Short, and never read as maths."""
    return shortened(name, 36).replace("$", r"\$")


def legible(axes: Drawn) -> Drawn:
    """These axes, with fonts to fall back on where matplotlib's usual one lacks a script."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    every: list[Text] = np.ravel(np.asarray(axes))[0].figure.findobj(Text)
    texts = [text for text in every if not text.get_text().isascii()]
    lacking: set[str] = set()
    for text in texts:
        lacking |= _lacks(findfont(text.get_fontproperties()), set(text.get_text()) - {"\n"})
    families: list[str] = []
    for font in _installed() if lacking else ():
        if lacking and (rest := _lacks(font.fname, lacking)) != lacking:
            families, lacking = [*families, font.name], rest
    for text in texts if families else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if lacking:
        warn(
            f"No font on this computer has the characters {''.join(sorted(lacking)[:8])}, so the "
            "plot shows boxes for them. Install a Noto font for their script, such as Noto Sans "
            "CJK for Chinese, Japanese and Korean (fonts-noto-cjk on Debian and Ubuntu).",
            UserWarning,
        )
    return axes


def _installed() -> Iterator["FontEntry"]:
    """The upright fonts, sans-serif ones first, with any that matplotlib has not yet listed."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    fonts = sorted(
        fontManager.ttflist, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)
    )
    # A font of last resort has a box for every character.
    return (f for f in fonts if f.style == "normal" and "LastResort" not in f.name.replace(" ", ""))


def _lacks(path: str, characters: set[str]) -> set[str]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since it was listed, or damaged
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}
