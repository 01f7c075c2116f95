"""The charts of `plots`, small and as SVG, which stays sharp and keeps its labels as text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Rows
from vrnngp._results import effects, plots, tables
from vrnngp._results.explain import partial
from vrnngp._results.findings import LEVEL, Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS, _WINDING_STEPS, _MOST_LEVELS, _CURVE_ROWS = 12, 30, 12, 32  # of a curve
_STYLE = {
    "figure.figsize": (4.2, 2.7),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "font.sans-serif": ["DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "vrnngp",  # so that a fit gives the same file each time
}


class Chart(NamedTuple):
    names: tuple[Name, ...]  # the first is on the axis
    commonest: int  # how many levels it shows, if not all
    svg: str


def of_effects(findings: Findings, drivers: list[tuple[Name, ...]]) -> list[Chart]:
    """On one scale, so that they compare."""
    found, encoding = [], findings.encoding
    with _drawing(len(drivers)) as axes:
        for ax, names in zip(axes, drivers, strict=True):
            plots.draw_effect(ax, findings, curve(findings, names), LEVEL)
        limits = np.array([ax.get_ylim() for ax in axes])
        for ax, names in zip(axes, drivers, strict=True):
            ax.set_ylim(limits.min(), limits.max())
            many = len(encoding.variables[encoding.names.index(names[0])].levels or ())
            found.append(Chart(names, _MOST_LEVELS * (many > _MOST_LEVELS), _svg(ax)))
    return found


def of_residuals(findings: Findings) -> list[str]:
    with _drawing(2) as axes:
        plots.draw_residuals(axes, findings.evidence, findings.table.order[: partial.MOST_DOTS])
        return list(map(_svg, axes))


def curve(findings: Findings, names: tuple[Name, ...]) -> pd.DataFrame:
    """The first column's average effect, as `Fit.effect` gives it, but on a coarser grid.

    The others of a set follow the first: moved alone, it would show a part of their effect.
    """
    table, encoding = findings.table, findings.encoding
    first, *others = map(encoding.names.index, names)
    variable, x = encoding.variables[first], effects.column_rows(findings, first)[0]
    simple = findings.effects["shape"].iloc[first] in ("rising", "falling")
    grid = _grid(variable, x, _STEPS if simple else _WINDING_STEPS)
    X = np.zeros((len(grid), table.X.shape[1]))
    X[:, encoding.columns_of(first)] = own = variable.encode(grid)
    for j in others:
        X[:, encoding.columns_of(j)] = own @ np.linalg.lstsq(table.block(first), table.block(j))[0]
    rows = Rows(X, np.zeros((len(grid), table.adjust.shape[1])))
    response = effects.averaged(findings, rows, names, LEVEL, _CURVE_ROWS)
    index = shown if (shown := variable.shown(grid)).dtype.kind == "M" else grid
    return pd.DataFrame(response.T, pd.Index(index, name=names[0]), tables.ESTIMATE)


def _grid(variable: Variable, x: np.ndarray, count: int) -> np.ndarray:
    """The commonest levels, or even steps as the model sees them over each stretch of data."""
    if variable.levels is not None:
        return np.sort(pd.Series(x).value_counts().index[:_MOST_LEVELS].to_numpy(object))
    stretches = partial.stretches(x)
    ends = variable.encode(stretches.ravel())[:, 0].reshape(-1, 2)
    steps = np.ceil(count * np.ptp(ends, 1) / (np.ptp(ends) or 1)).astype(int)
    even = (np.linspace(low, high, n + 1) for (low, high), n in zip(ends, steps, strict=True))
    inner = np.concatenate([places[1:-1] for places in even])
    holes = (stretches[:-1, 1] + stretches[1:, 0]) / 2  # at which the line breaks
    return np.unique(np.r_[stretches.ravel(), variable.decode(inner[:, None]), holes])


@contextmanager
def _drawing(count: int) -> Iterator[list["Axes"]]:
    """Each in a figure of its own, apart from pyplot and the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has the fonts
        yield [Figure().add_subplot() for _ in range(count)]


def _svg(ax: "Axes") -> str:
    text, unsigned = io.StringIO(), dict.fromkeys(["Creator", "Date", "Format", "Type"])
    ax.figure.savefig(text, format="svg", bbox_inches="tight", metadata=unsigned)  # type: ignore[union-attr]
    return text.getvalue()[text.getvalue().index("<svg") :]
