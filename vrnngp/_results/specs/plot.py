"""A window, on a map of the probability to meet its spec."""

from typing import TYPE_CHECKING

import numpy as np

from vrnngp._results.canvas import LEGEND, RED, figure, label, legible
from vrnngp._results.specs.window import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDE = 25


def draw_window(window: Window, probability: float, ax: "Axes | None") -> "Axes":
    """Over its first two columns of numbers, with the others at the best setting."""
    pair = [j for j, dial in enumerate(window.dials) if dial.variable.levels is None][:2]
    if len(pair) < 2:
        raise ValueError("plot_window needs two columns of numbers in over.")
    dials, steps = [window.dials[j] for j in pair], np.linspace(0, 1, _SIDE)
    places = np.tile(window.center, (_SIDE, _SIDE, 1))
    places[..., pair] = np.stack(np.meshgrid(steps, steps), -1)
    chances = window.chance(places.reshape(_SIDE**2, -1)).reshape(_SIDE, _SIDE)
    ax, (x, y) = ax or figure(6, 4.8), (dial.shown(dial.values(steps)) for dial in dials)
    colours = ax.contourf(x, y, chances, np.linspace(0, 1, 11), cmap="Blues", alpha=0.8)
    ax.figure.colorbar(colours, ax=ax, label="Probability to meet the spec")
    if not np.isnan(window.box).any():
        x, y = (d.shown(d.values(own)) for d, own in zip(dials, window.box.T[pair], strict=True))
        text = f"window for {100 * probability:g}%"
        ax.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], color=RED, label=text, clip_on=False)
    x, y = (d.shown(d.values(window.center[[j]])) for d, j in zip(dials, pair, strict=True))
    ax.plot(x, y, "o", color=RED, label="best setting", clip_on=False)
    ax.set(xlabel=label(dials[0].variable.name), ylabel=label(dials[1].variable.name))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, **LEGEND)
    return legible(ax)
