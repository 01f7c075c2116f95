"""Matplotlib views of a fit. Each function returns the axes it drew on."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from vrnngp._results import fonts, tables
from vrnngp._results.checks import Evidence
from vrnngp._results.effects import column_rows
from vrnngp._results.explain import partial
from vrnngp._results.findings import Findings
from vrnngp._run.run import Run
from vrnngp._support.messages import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _GREY, _RED = "#2166ac", "#b0b0b0", "#b2182b"
_GUIDE: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": ":"}
_LONGEST_LABEL = 36


@fonts.legible
def inclusion(probabilities: pd.Series, errors: pd.Series, top: int, ax: "Axes | None") -> "Axes":
    shown = probabilities.nlargest(top)
    ax = ax or _figure(6.4, 1.2 + 0.22 * len(shown))
    margin = 2 * errors[shown.index].fillna(0).to_numpy()
    ax.barh(
        np.arange(len(shown)),
        shown,
        xerr=np.minimum(margin, [shown, 1 - shown]),
        color=np.where(shown > 0.5, _BLUE, _GREY),
        error_kw={"linewidth": 1},
    )
    ax.axvline(0.5, **_GUIDE)
    ax.set_yticks(np.arange(len(shown)), [_label(name) for name in shown.index])
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), xlabel="Inclusion probability ± 2 MCSE")
    if len(shown) < len(probabilities):
        ax.set_title(f"The top {len(shown)} of {len(probabilities)} columns", fontsize="medium")
    return ax


@fonts.legible
def trace(run: Run) -> np.ndarray:
    encoding = run.table.encoding
    user = tables.in_user_units(run)
    series = {"set size": user["active"].sum(-1), "gamma": user["gamma"], "sigma2": user["sigma2"]}
    if run.posterior.is_direct:
        del series["gamma"]
    titles, values = list(series), list(series.values())
    if user["rho"].ndim == 2:
        titles.append("rho")
        values.append(user["rho"])
    else:
        curved = user["members"]
        for j in encoding.candidates[_likeliest(run, 3)]:
            if curved[..., j].mean() > 0.1:
                titles.append(f"rho of {_label(encoding.names[j])}")
                values.append(np.where(curved[..., j], user["rho"][..., j], np.nan))
    for name in (*(name for name in user if name.endswith("_share")), "warp"):
        if name in user and (user[name] != 0).mean() > 0.5:
            titles.append(name)
            values.append(user[name])
    axes = _figure(7.5, 0.6 + 1.3 * len(titles), nrows=len(titles), sharex=True)
    for ax, title, lines in zip(axes, titles, values, strict=True):
        ax.plot(lines.T, linewidth=0.6, alpha=0.75)
        ax.set_title(title, loc="left", fontsize="medium")
        if title.startswith(("sigma2", "rho")):
            ax.set_yscale("log")
            ax.tick_params(axis="y", which="minor", labelsize="x-small")
    axes[0].yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes[-1].set_xlabel("Draw (one colour a chain)")
    return axes


@fonts.legible
def chains(run: Run, top: int) -> np.ndarray:
    draws, shown = run.draws, _likeliest(run, top)
    count, names = len(draws["active"]), run.table.encoding.candidate_names(shown)
    columns = min(count, 4)
    rows = -(-count // columns)
    height = rows * (1.1 + 0.22 * len(shown))
    grid = _figure(10, height, nrows=rows, ncols=columns, sharey=True, squeeze=False).ravel()
    for chain, (ax, active) in enumerate(zip(grid, draws["active"], strict=False)):
        ax.imshow(
            active[:, shown].T, aspect="auto", cmap="Blues", vmin=0, vmax=1.2, interpolation="none"
        )
        ax.set_yticks(range(len(shown)), [_label(name) for name in names])
        ax.set_title(f"Chain {chain} (dark: active)", fontsize="medium")
        ax.set_xlabel("Draw")
    for ax in grid[count:]:
        ax.remove()
    return grid[:count]


@fonts.legible
def effect(findings: Findings, table: pd.DataFrame, level: float, ax: "Axes | None") -> "Axes":
    ax = ax or _figure(5.5, 3.8)
    position = findings.encoding.input_names.index(table.index.name)
    variable, (x, errors) = findings.encoding.inputs[position], column_rows(findings, position)
    response, pooled = table[["mean", "lower", "upper"]].to_numpy().T, findings.pooled
    band: dict[str, Any] = {"color": _BLUE, "alpha": 0.25, "label": f"{100 * level:g}% band"}
    if variable.levels is None:
        grid = table.index.to_numpy()
        if grid.dtype.kind == "M":
            from matplotlib.dates import date2num

            grid, x = date2num(grid), date2num(variable.shown(x))
            ax.xaxis_date()
        ends = partial.stretches(x)
        mean, *bounds = np.ma.array(response, mask=[partial.stretch_of(grid, ends) < 0] * 3)
        ax.fill_between(grid, *bounds, linewidth=0, **band)
        ax.plot(grid, mean, color=_BLUE, label="posterior mean")
        places = np.array([e.mean() for e in ends if ((e[0] < grid) & (grid < e[1])).sum() < 2])
        points = [np.interp(places, grid, values) for values in response]
        x, y = partial.dots(x, errors, grid, response[0], pooled)
    else:
        levels, places = table.index.to_numpy(object), _positions(ax.xaxis, table.index)
        x, y = partial.dots(x, errors, levels, response[0], pooled)
        x = table.index.get_indexer(x) + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        points = list(response)
        ax.margins(x=0.15)
    named = variable.levels is not None
    ax.vlines(places, *points[1:], linewidth=6, **band | {"label": band["label"] * named})
    ax.plot(places, points[0], "o", color=_BLUE, label="posterior mean" * named)
    near, label = partial.is_near(y), "partial residuals" + ", pooled" * pooled
    ax.scatter(x[near], y[near], 9, "grey", alpha=0.5, linewidths=0, zorder=0, label=label)
    ax.set(xlabel=_label(table.index.name), ylabel=_label(findings.response_label))
    ax.legend(frameon=False, fontsize="small")
    return ax


@fonts.legible
def surface(table: pd.DataFrame, target: Any, ax: "Axes | None") -> "Axes":
    ax = ax or _figure(5.8, 4.4)
    mean = table["mean"].unstack()
    x, y = _positions(ax.xaxis, mean.index), _positions(ax.yaxis, mean.columns)
    if all(map(_is_continuous, mean.axes)):
        colours: Any = ax.contourf(x, y, mean.T, levels=14)
    else:
        colours = ax.pcolormesh(x, y, mean.T, shading="nearest")
    ax.figure.colorbar(colours, ax=ax, label=_label(target))
    ax.set(xlabel=_label(mean.index.name), ylabel=_label(mean.columns.name))
    return ax


@fonts.legible
def predictions(
    y: np.ndarray, predicted: pd.DataFrame, target: Any, level: float, ax: "Axes | None"
) -> "Axes":
    mean, lower, upper = predicted[["mean", "lower", "upper"]].to_numpy().T
    ax = ax or _figure(4.6, 4.4)
    fade = _fade(len(y))
    ax.vlines(y, lower, upper, _GREY, linewidth=0.8, alpha=fade, label=f"{100 * level:g}% interval")
    ax.plot(y, mean, "o", color=_BLUE, markersize=3, alpha=fade, label="posterior mean")
    ax.axline((np.nanmean(y),) * 2, slope=1, **_GUIDE)
    ax.set(xlabel=f"Observed {_label(target)}", ylabel=f"Predicted {_label(target)}")
    ax.legend(frameon=False, fontsize="small")
    return ax


@fonts.legible
def calibration(y: np.ndarray, probability: np.ndarray, label: str, ax: "Axes | None") -> "Axes":
    """Bins of equally many rows, each with the 90% Jeffreys interval of its share."""
    known = np.flatnonzero(~np.isnan(y + probability))
    if len(known) == 0:
        raise ValueError("No row has both a target and a prediction, so there is nothing to plot.")
    ordered = known[np.argsort(probability[known], kind="stable")]
    bins = np.array_split(ordered, int(np.clip(len(known) // 15, 1, 10)))
    predicted, hits, sizes = np.array([[probability[b].mean(), y[b].sum(), len(b)] for b in bins]).T
    lower, upper = betaincinv(hits + 0.5, sizes - hits + 0.5, [[0.05], [0.95]])
    ax = ax or _figure(4.6, 4.4)
    lower, upper = np.minimum(lower, hits / sizes), np.maximum(upper, hits / sizes)
    ax.vlines(predicted, lower, upper, _GREY, label="90% interval")
    ax.plot(predicted, hits / sizes, "o-", color=_BLUE, linewidth=1, label="share of the rows")
    ax.axline((0, 0), slope=1, **_GUIDE)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xlabel=f"Predicted {_label(label)}")
    ax.set_ylabel("Observed share")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


@fonts.legible
def residuals(evidence: Evidence) -> np.ndarray:
    """Beyond 4 standard deviations the axis is logarithmic, so one wild row hides no pattern."""
    values, table, count = evidence.residuals, evidence.table, len(evidence.residuals)
    along = {
        f"Predicted {_label(evidence.outcome.label)}": evidence.response,
        "Position in the table": table.rows,
        "Normal quantile": ndtri((values.argsort().argsort() + 0.5) / count),
    }
    axes, wild = _figure(10.5, 3.6, ncols=3, sharey=True), ~evidence.regular
    for ax, (label, x) in zip(axes, along.items(), strict=True):
        ax.plot(x[~wild], values[~wild], "o", color=_BLUE, markersize=3, alpha=_fade(count))
        ax.plot(x[wild], values[wild], "x", color=_RED, label="outlier")
        ax.set_xlabel(label)
    for ax in axes[:2]:
        ax.axhline(0, **_GUIDE)
    axes[2].plot([-3, 3], [-3, 3], **_GUIDE)
    axes[0].set_ylabel("Leave-one-out residual (sd)")
    if np.abs(values).max() > 8:
        axes[0].set_yscale("symlog", linthresh=4, linscale=2)
        powers = 10.0 ** np.arange(1, np.log10(np.abs(values).max()) + 1)
        ticks, limits = np.r_[-powers, -4, -2, 0, 2, 4, powers], axes[0].get_ylim()
        axes[0].set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes[0].set_ylim(limits)
    if wild.any():
        axes[2].legend(frameon=False, fontsize="small")
    for row in np.flatnonzero(wild)[np.argsort(-np.abs(values[wild]))[:5]]:
        place, text = (table.rows[row], values[row]), _label(table.labels[row])
        axes[1].annotate(text, place, (5, -3), textcoords="offset points", fontsize="small")
    return axes


def _likeliest(run: Run, count: int) -> np.ndarray:
    return np.argsort(-run.probabilities, kind="stable")[:count]


def _fade(count: int) -> float:
    return min(1.0, 15 / np.sqrt(max(count, 1)))


def _is_continuous(values: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(values) or isinstance(values, pd.DatetimeIndex)


def _figure(width: float, height: float, **grid: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained", **grid)[1]


def _positions(axis: Any, values: pd.Index) -> np.ndarray:
    """Numbers and dates stand for themselves. Levels become ticks at 0, 1, ..."""
    if _is_continuous(values):
        return values.to_numpy()
    labels = [_label(level) for level in values]
    crowded = axis.axis_name == "x" and sum(map(len, labels)) > 40
    axis.set_ticks(
        range(len(labels)), labels, **({"rotation": 45, "ha": "right"} if crowded else {})
    )
    return np.arange(len(labels))


def _label(name: Any) -> str:
    """Shortened in the middle, as long names tend to differ at their ends, and never maths."""
    text, half = printable(name), _LONGEST_LABEL // 2
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")
