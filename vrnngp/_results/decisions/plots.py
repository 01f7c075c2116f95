"""Matplotlib views of contributions and of a mixture's summaries."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._results.canvas import BLUE, GREY, GUIDE, LEGEND, RED, figure, label, legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLIGHT = 0.005  # of the largest contribution: smaller ones get no bar of their own


def contributions(table: pd.DataFrame, target: Name, top: int, ax: "Axes | None") -> "Axes":
    """One row as steps from the mean prediction to its own, and several as dots."""
    if (table := table.dropna()).empty:
        raise ValueError("No row has a prediction, so there is nothing to plot.")
    sizes = table.abs().mean().to_numpy()
    order = np.argsort(-sizes, kind="stable")
    count = min(top, int((sizes >= _SLIGHT * sizes.max()).sum()))
    values, names = table.to_numpy()[:, order[:count]], list(table.columns[order[:count]])
    if rest := len(order) - count:
        values = np.column_stack([values, table.to_numpy()[:, order[count:]].sum(1)])
        names.append(f"{rest} others" if rest > 1 else table.columns[order[-1]])
    ax = ax or figure(6.4, 1.5 + 0.3 * len(names))
    places, baseline = np.arange(len(names)), table.attrs["baseline"]
    if len(table) == 1:
        steps, ends = values[0], baseline + values[0].cumsum()
        bars = ax.barh(places, steps, left=ends - steps, color=np.where(steps < 0, RED, BLUE))
        ax.bar_label(bars, [f"{step:+.3g}" for step in steps], padding=3, fontsize="small")
        ax.vlines(ends[:-1], places[:-1] + 0.4, places[1:] - 0.4, GREY, linewidth=0.8)
        ax.axvline(baseline, **GUIDE)
        ax.use_sticky_edges = False
        ax.margins(x=0.18)
        title = f"Row {label(table.index[0])}: {ends[-1]:.4g}, against {baseline:.4g} on average"
        ax.set_title(title, fontsize="medium")
        ax.set_xlabel(f"Predicted {label(target)}")
    else:
        heights = places + np.linspace(-0.25, 0.25, len(table))[:, None]
        colours = np.where(values < 0, RED, BLUE).ravel()
        ax.scatter(values.ravel(), heights.ravel(), 9, colours, alpha=0.6, linewidths=0)
        ax.axvline(0, **GUIDE)
        ax.set_xlabel(f"Contribution to the predicted {label(target)} (one dot a row)")
    ax.set_yticks(places, [label(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    return legible(ax)


def mixture(table: pd.DataFrame, target: Name, level: float, top: int) -> np.ndarray:
    """A panel for each summary, with the exposures whose single effects are largest."""
    overall, single, interaction = (part for _, part in table.groupby("summary", sort=False))
    sizes = single["mean"].abs().groupby(single["variable"], sort=False).max()
    names = sizes.index[np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:top])]
    axes, places = figure(11.5, max(3.6, 1.4 + 0.4 * len(names)), ncols=3), np.arange(len(names))
    change = f"Change in {label(target)}, with {100 * level:g}% interval"

    axes[0].vlines(overall["quantile"], overall["lower"], overall["upper"], BLUE)
    axes[0].plot(overall["quantile"], overall["mean"], "o", color=BLUE)
    axes[0].axhline(0, **GUIDE)
    axes[0].set(xlabel="Quantile of every exposure", ylabel=change)

    def intervals(ax: "Axes", part: pd.DataFrame, shift: float, colour: str, name: str) -> None:
        part = part.set_index("variable").loc[names]
        ax.hlines(places + shift, part["lower"], part["upper"], colour)
        ax.plot(part["mean"], places + shift, "o", color=colour, markersize=4, label=name)

    for (q, part), colour in zip(single.groupby("quantile"), (BLUE, "grey", RED), strict=True):
        intervals(axes[1], part, q - 0.5, colour, f"{q:g}")
    intervals(axes[2], interaction, 0, BLUE, "")
    axes[1].legend(title="Others at", title_fontsize="small", **LEGEND)
    for ax in axes[1:]:
        ax.axvline(0, **GUIDE)
        ax.set_yticks(places, [label(name) for name in names])
        ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=change)
    titles = "All together, against their medians", "One from 0.25 to 0.75", "Others high, less low"
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="medium")
    return legible(axes)
