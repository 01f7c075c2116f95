"""Matplotlib views of a fit. Each returns its axes, but for the two that the report shares."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from vrnngp._data.columns.frames import Name
from vrnngp._results import tables
from vrnngp._results.canvas import BLUE, GREY, GUIDE, LEGEND, RED, figure, label, legible
from vrnngp._results.checks import Evidence
from vrnngp._results.effects import column_rows
from vrnngp._results.explain import partial
from vrnngp._results.findings import Findings
from vrnngp._run.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def inclusion(probabilities: pd.Series, errors: pd.Series, top: int, ax: "Axes | None") -> "Axes":
    shown = probabilities.nlargest(top)
    ax = ax or figure(6.4, 1.2 + 0.22 * len(shown))
    margin = 2 * errors[shown.index].fillna(0).to_numpy()
    ax.barh(
        np.arange(len(shown)),
        shown,
        xerr=np.minimum(margin, [shown, 1 - shown]),
        color=np.where(shown > 0.5, BLUE, GREY),
        error_kw={"linewidth": 1},
    )
    ax.axvline(0.5, **GUIDE)
    ax.set_yticks(np.arange(len(shown)), [label(name) for name in shown.index])
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), xlabel="Inclusion probability ± 2 MCSE")
    if len(shown) < len(probabilities):
        ax.set_title(f"The top {len(shown)} of {len(probabilities)} columns", fontsize="medium")
    return legible(ax)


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
                titles.append(f"rho of {label(encoding.names[j])}")
                values.append(np.where(curved[..., j], user["rho"][..., j], np.nan))
    for name in (*(name for name in user if name.endswith("_share")), "warp"):
        if name in user and (user[name] != 0).mean() > 0.5:
            titles.append(name)
            values.append(user[name])
    axes = figure(7.5, 0.6 + 1.3 * len(titles), nrows=len(titles), sharex=True)
    for ax, title, lines in zip(axes, titles, values, strict=True):
        ax.plot(lines.T, linewidth=0.6, alpha=0.75)
        ax.set_title(title, loc="left", fontsize="medium")
        if title.startswith(("sigma2", "rho")):
            ax.set_yscale("log")
            ax.tick_params(axis="y", which="minor", labelsize="x-small")
    axes[0].yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes[-1].set_xlabel("Draw (one colour a chain)")
    return legible(axes)


def chains(run: Run, top: int) -> np.ndarray:
    draws, shown = run.draws, _likeliest(run, top)
    count, names = len(draws["active"]), run.table.encoding.candidate_names(shown)
    columns = min(count, 4)
    rows = -(-count // columns)
    height = rows * (1.1 + 0.22 * len(shown))
    grid = figure(10, height, nrows=rows, ncols=columns, sharey=True, squeeze=False).ravel()
    for chain, (ax, active) in enumerate(zip(grid, draws["active"], strict=False)):
        ax.imshow(
            active[:, shown].T, aspect="auto", cmap="Blues", vmin=0, vmax=1.2, interpolation="none"
        )
        ax.set_yticks(range(len(shown)), [label(name) for name in names])
        ax.set_title(f"Chain {chain} (dark: active)", fontsize="medium")
        ax.set_xlabel("Draw")
    for ax in grid[count:]:
        ax.remove()
    return legible(grid[:count])


def effect(findings: Findings, table: pd.DataFrame, level: float, ax: "Axes | None") -> "Axes":
    draw_effect(ax := ax or figure(5.5, 3.8), findings, table, level)
    ax.set(xlabel=label(table.index.name), ylabel=label(findings.response_label))
    ax.legend(**LEGEND)
    return legible(ax)


def effect_by(findings: Findings, table: pd.DataFrame, level: float, ax: "Axes | None") -> "Axes":
    """A colour for each value of the index's last level."""
    ax, (name, by) = ax or figure(5.8, 3.8), table.index.names
    strata = table.index.unique(1)
    for k, value in enumerate(strata):
        own = table[table.index.get_level_values(1) == value].droplevel(1)
        x, (mean, lower, upper) = _positions(ax.xaxis, own.index), own.to_numpy().T
        style = {"color": f"C{k}", "linestyle": ("-", "--", ":")[k // 10 % 3]}
        text = label(f"{value:.4g}" if isinstance(value, float) else value)
        if _is_continuous(own.index):
            ax.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
        else:
            x = x + 0.5 * ((k + 0.5) / len(strata) - 0.5)
            ax.vlines(x, lower, upper, style["color"])
            style |= {"marker": "o", "linestyle": "none"}
        ax.plot(x, mean, label=text, **style)  # type: ignore[arg-type]
    ax.set(xlabel=label(name), ylabel=label(findings.response_label))
    ax.legend(title=f"{label(by)}, with {100 * level:g}% bands", title_fontsize="small", **LEGEND)
    return legible(ax)


def draw_effect(ax: "Axes", findings: Findings, table: pd.DataFrame, level: float) -> None:
    """A line over each stretch of data, a point for a shorter one or a level, and the rows."""
    position = findings.encoding.input_names.index(table.index.name)
    variable, (x, errors) = findings.encoding.inputs[position], column_rows(findings, position)
    response, pooled = table[["mean", "lower", "upper"]].to_numpy().T, findings.pooled
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.25, "label": f"{100 * level:g}% band"}
    if named := variable.levels is not None:
        places, points = _positions(ax.xaxis, table.index), list(response)
        x, y = partial.dots(x, errors, table.index.to_numpy(object), response[0], pooled)
        x = table.index.get_indexer(x) + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        ax.margins(x=0.15)
    else:
        if (grid := table.index.to_numpy()).dtype.kind == "M":
            from matplotlib.dates import date2num

            grid, x = date2num(grid), date2num(variable.shown(x))
            ax.xaxis_date()
        ends = partial.stretches(x)
        mean, *bounds = np.ma.array(response, mask=[partial.stretch_of(grid, ends) < 0] * 3)
        ax.fill_between(grid, *bounds, linewidth=0, **band)
        ax.plot(grid, mean, color=BLUE, label="posterior mean")
        places = np.array([e.mean() for e in ends if ((e[0] < grid) & (grid < e[1])).sum() < 2])
        points = [np.interp(places, grid, values) for values in response]
        x, y = partial.dots(x, errors, grid, response[0], pooled)
    ax.vlines(places, *points[1:], linewidth=6, **band | {"label": band["label"] * named})
    ax.plot(places, points[0], "o", color=BLUE, label="posterior mean" * named)
    near, dots = partial.is_near(y), "partial residuals" + ", pooled" * pooled
    ax.scatter(x[near], y[near], 9, "grey", alpha=0.5, linewidths=0, zorder=0, label=dots)


def surface(table: pd.DataFrame, target: Name, ax: "Axes | None") -> "Axes":
    ax = ax or figure(5.8, 4.4)
    mean = table["mean"].unstack()
    x, y = _positions(ax.xaxis, mean.index), _positions(ax.yaxis, mean.columns)
    if all(map(_is_continuous, mean.axes)):
        colours: Any = ax.contourf(x, y, mean.T, levels=14)
    else:
        colours = ax.pcolormesh(x, y, mean.T, shading="nearest")
    ax.figure.colorbar(colours, ax=ax, label=label(target))
    ax.set(xlabel=label(mean.index.name), ylabel=label(mean.columns.name))
    return legible(ax)


def predictions(
    y: np.ndarray, predicted: pd.DataFrame, target: Name, level: float, ax: "Axes | None"
) -> "Axes":
    mean, lower, upper = predicted[["mean", "lower", "upper"]].to_numpy().T
    ax = ax or figure(4.6, 4.4)
    fade = _fade(len(y))
    ax.vlines(y, lower, upper, GREY, linewidth=0.8, alpha=fade, label=f"{100 * level:g}% interval")
    ax.plot(y, mean, "o", color=BLUE, markersize=3, alpha=fade, label="posterior mean")
    ax.axline((np.nanmean(y),) * 2, slope=1, **GUIDE)
    ax.set(xlabel=f"Observed {label(target)}", ylabel=f"Predicted {label(target)}")
    ax.legend(**LEGEND)
    return legible(ax)


def calibration(y: np.ndarray, probability: np.ndarray, name: str, ax: "Axes | None") -> "Axes":
    """Bins of equally many rows, each with the 90% Jeffreys interval of its share."""
    known = np.flatnonzero(~np.isnan(y + probability))
    if len(known) == 0:
        raise ValueError("No row has both a target and a prediction, so there is nothing to plot.")
    ordered = known[np.argsort(probability[known], kind="stable")]
    bins = np.array_split(ordered, int(np.clip(len(known) // 15, 1, 10)))
    predicted, hits, sizes = np.array([[probability[b].mean(), y[b].sum(), len(b)] for b in bins]).T
    lower, upper = betaincinv(hits + 0.5, sizes - hits + 0.5, [[0.05], [0.95]])
    ax = ax or figure(4.6, 4.4)
    lower, upper = np.minimum(lower, hits / sizes), np.maximum(upper, hits / sizes)
    ax.vlines(predicted, lower, upper, GREY, label="90% interval")
    ax.plot(predicted, hits / sizes, "o-", color=BLUE, linewidth=1, label="share of the rows")
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xlabel=f"Predicted {label(name)}")
    ax.set_ylabel("Observed share")
    ax.legend(loc="upper left", **LEGEND)
    return legible(ax)


def residuals(evidence: Evidence) -> np.ndarray:
    draw_residuals(axes := figure(10.5, 3.6, ncols=3, sharey=True), evidence, evidence.table.order)
    axes[0].set_xlabel(f"Predicted {label(evidence.outcome.label)}")
    axes[0].set_ylabel("Leave-one-out residual (sd)")
    axes[1].set_xlabel("Position in the table")
    axes[2].set_xlabel("Normal quantile")
    axes[2].plot([-3, 3], [-3, 3], **GUIDE)
    if not evidence.regular.all():
        axes[2].legend(**LEGEND)
    return legible(axes)


def draw_residuals(axes: Sequence["Axes"], evidence: Evidence, rows: np.ndarray) -> None:
    """Along the prediction and the table, and on any third axes along normal quantiles.

    Beyond 4 standard deviations the axis is logarithmic, so one wild row hides no pattern.
    """
    rows, table = np.sort(rows), evidence.table
    values, wild, places = evidence.residuals[rows], ~evidence.regular[rows], table.rows[rows]
    quantiles = ndtri((values.argsort().argsort() + 0.5) / len(rows))
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    for ax, x in zip(axes, (evidence.response[rows], places, quantiles), strict=False):
        ax.plot(x[~wild], values[~wild], "o", color=BLUE, markersize=3, alpha=_fade(len(rows)))
        ax.plot(x[wild], values[wild], "x", color=RED, label="outlier")
    for ax in axes[:2]:
        ax.axhline(0, **GUIDE)
        if largest > 8:
            ax.set_yscale("symlog", linthresh=4, linscale=2)
            powers = 10.0 ** np.arange(1, np.log10(largest) + 1)
            ticks, limits = np.r_[-powers, -4, -2, 0, 2, 4, powers], ax.get_ylim()
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.set_ylim(limits)
    for i in np.flatnonzero(wild)[np.argsort(-np.abs(values[wild]))[:5]]:
        place, text = (places[i], values[i]), label(table.labels[rows[i]])
        axes[1].annotate(text, place, (5, -3), textcoords="offset points", fontsize="small")


def _likeliest(run: Run, count: int) -> np.ndarray:
    return np.argsort(-run.probabilities, kind="stable")[:count]


def _fade(count: int) -> float:
    return min(1.0, 15 / np.sqrt(max(count, 1)))


def _is_continuous(values: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(values) or isinstance(values, pd.DatetimeIndex)


def _positions(axis: "Axis", values: pd.Index) -> np.ndarray:
    """Numbers and dates stand for themselves. Levels become ticks at 0, 1, ..."""
    if _is_continuous(values):
        return values.to_numpy()
    labels = [label(level) for level in values]
    crowded = axis is axis.axes.xaxis and sum(map(len, labels)) > 40
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if crowded else {}
    axis.set_ticks(range(len(labels)), labels, **slant)
    return np.arange(len(labels))
