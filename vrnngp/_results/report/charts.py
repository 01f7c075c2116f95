"""Small charts as inline HTML and SVG, which stay sharp and keep their labels as text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.variables import Variable
from vrnngp._results.explain import partial
from vrnngp._results.report.content import Curve
from vrnngp._results.report.markup import Html, join, shortened, tag

_WIDTH, _HEIGHT = 360, 230
_RIGHT, _TOP, _BOTTOM = _WIDTH - 24, 8, _HEIGHT - 24


class Axis(NamedTuple):
    """Values from ``low`` to ``high`` are drawn from ``start`` to ``end``."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        share = (values - self.low) / (self.high - self.low)
        return np.round(self.start + share * (self.end - self.start), 1)

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (self.low <= values) & (values <= self.high)

    def ticks(self, variable: Variable | None = None) -> list[tuple[float, str]]:
        """The place and text of each."""
        from matplotlib.ticker import MaxNLocator

        if variable is not None and variable.calendar is not None:
            values = self.low + (self.high - self.low) * np.array([0.12, 0.5, 0.88])
            texts = _dates(variable.shown(values))
        else:
            values = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self.low, self.high))
            values = values[self.holds(values)]
            texts = _numbers(values)
        return list(zip(self(values).tolist(), texts, strict=True))


def bar(mean: float, lower: float, upper: float) -> Html:
    """A share of 1, and its interval."""
    fill = tag("i", style=f"width:{mean:.1%}")
    whisker = tag("b", style=f"left:{lower:.1%};width:{upper - lower:.1%}")
    return tag("span", fill, whisker, class_="bar", aria_hidden="true")


def signed_bar(share: float) -> Html:
    """From the middle, for a share between -1 and 1."""
    style = f"left:{0.5 + min(share, 0) / 2:.1%};width:{abs(share) / 2:.1%}"
    fill = tag("i", style=style, class_="down" if share < 0 else "up")
    return tag("span", fill, class_="bar", aria_hidden="true")


def response_range(curves: Sequence[Curve]) -> tuple[float, float]:
    """One range for all charts, so that effects compare. A wild value does not stretch it."""
    near = (curve.y[partial.is_near(curve.y)] for curve in curves)
    every = np.concatenate([*near, *(curve.response.ravel() for curve in curves)])
    return _padded(every[np.isfinite(every)])


def effect(curve: Curve, limits: tuple[float, float], description: str) -> Html:
    draw = _over_numbers if curve.variable.levels is None else _over_levels
    return _svg(draw(curve, limits), description)


def residuals(along: np.ndarray, values: np.ndarray, description: str) -> Html:
    """Those beyond 5 standard deviations are drawn at 5."""
    known = np.isfinite(along + values)
    if not known.any():
        return Html()
    x, y, frame = _frame(_padded(along[known]), (-5.3, 5.3))
    zero = tag("path", d=f"M{x.start} {y(np.zeros(1))[0]}H{x.end}", class_="zero")
    dots = _dots(x(along[known]), y(values[known].clip(-5, 5)), "rows")
    return _svg([*frame, zero, dots], description)


def _svg(parts: list[Html], description: str) -> Html:
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=description)


def _frame(
    across: tuple[float, float], up: tuple[float, float], variable: Variable | None = None
) -> tuple[Axis, Axis, list[Html]]:
    y = Axis(*up, _BOTTOM, _TOP)
    left = 12 + 7 * max(len(text) for _, text in y.ticks())
    x = Axis(*across, left, _RIGHT)
    grid = tag("path", d="".join(f"M{left} {at}H{_RIGHT}" for at, _ in y.ticks()), class_="grid")
    labels = [tag("text", text, x=left - 6, y=at + 4, text_anchor="end") for at, text in y.ticks()]
    return x, y, [grid, *labels, *_bottom_axis(x, variable)]


def _over_numbers(curve: Curve, limits: tuple[float, float]) -> list[Html]:
    """A line over each stretch of data, and a point for one that is too short for that."""
    x, y, parts = _frame(_padded(curve.grid), limits, curve.variable)
    seen = y.holds(curve.y)
    parts.append(_dots(x(curve.x[seen]), y(curve.y[seen]), "rows"))
    for stretch in np.unique(curve.stretch):
        own = curve.stretch == stretch
        places, (mean, lower, upper) = x(curve.grid[own]), y(curve.response[:, own])
        if np.ptp(places) < 6:
            parts.append(tag("path", d=f"M{places[0]} {lower[0]}V{upper[0]}", class_="span"))
            parts.append(_dots(places[:1], mean[:1], "means"))
        else:
            band = _line(np.append(places, places[::-1]), np.append(lower, upper[::-1]))
            parts.append(tag("path", d=f"{band}Z", class_="band"))
            parts.append(tag("path", d=_line(places, mean), class_="mean"))
    return parts


def _over_levels(curve: Curve, limits: tuple[float, float]) -> list[Html]:
    """Levels run down the side, where there is room for their names."""
    texts = [shortened(level, 16) for level in curve.grid]
    left = 14 + 7 * max(map(len, texts))
    x, y = Axis(*limits, left, _RIGHT), Axis(-0.5, len(texts) - 0.5, _TOP, _BOTTOM)
    places, (mean, lower, upper) = y(np.arange(len(texts))), x(curve.response)
    codes = pd.Index(curve.grid, dtype=object).get_indexer(pd.Index(curve.x, dtype=object))
    seen = (codes >= 0) & x.holds(curve.y)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, seen.sum())
    spans = "".join(f"M{a} {at}H{b}" for a, b, at in zip(lower, upper, places, strict=True))
    labels = [
        tag("text", text, tag("title", shortened(level, 120)), x=left - 6, y=at, class_="level")
        for text, level, at in zip(texts, curve.grid, places, strict=True)
    ]
    rows = _dots(x(curve.y[seen]), y(codes[seen] + jitter), "rows")
    marks = [tag("path", d=spans, class_="span"), _dots(mean, places, "means")]
    return [*_bottom_axis(x), *labels, rows, *marks]


def _bottom_axis(x: Axis, variable: Variable | None = None) -> list[Html]:
    ticks = x.ticks(variable)
    if sum(7 * len(text) + 8 for _, text in ticks) > 0.85 * (x.end - x.start):
        ticks = ticks[::2]
    lines = tag("path", d="".join(f"M{at} {_TOP}V{_BOTTOM + 4}" for at, _ in ticks), class_="grid")
    return [lines, *(tag("text", t, x=at, y=_HEIGHT - 6, text_anchor="middle") for at, t in ticks)]


def _line(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + "L".join(f"{a} {b}" for a, b in zip(x, y, strict=True))


def _dots(x: np.ndarray, y: np.ndarray, kind: str) -> Html:
    """Lines of no length, with round ends."""
    return tag("path", d=join(f"M{a} {b}h0" for a, b in zip(x, y, strict=True)), class_=kind)


def _padded(values: np.ndarray) -> tuple[float, float]:
    margin = 0.04 * (np.ptp(values) or abs(values[0]) or 1)
    return float(values.min() - margin), float(values.max() + margin)


def _numbers(values: np.ndarray) -> list[str]:
    """As short as still tells them apart."""
    step = np.ptp(values) / max(len(values) - 1, 1) or 1
    digits = int(np.log10(max(np.abs(values).max(initial=0) / step, 1))) + 2
    cleaned = np.where(np.abs(values) < step / 1e6, 0, values)
    return [f"{value:.{max(digits, 6)}g}" for value in cleaned]


def _dates(values: np.ndarray) -> list[str]:
    if values.dtype.kind != "M":  # durations, and times of day
        hours = values / np.timedelta64(1, "h") if values.dtype.kind == "m" else values
        return [f"{value:.3g} h" for value in hours]
    days = np.ptp(values) > np.timedelta64(3, "D")
    return list(pd.DatetimeIndex(values).strftime("%Y-%m-%d" if days else "%b %d %H:%M"))
