"""What each command does."""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import vrnngp
from vrnngp._cli import files
from vrnngp._cli.files import check_output, read_config, write_table
from vrnngp._cli.settings import assignments, from_flags
from vrnngp._cli.terminal import BAD_INPUT, INTERRUPTED, NOT_CONVERGED, say
from vrnngp._data.columns.frames import closest_spelling, locate, name_rows
from vrnngp._data.files.reader import read_raw
from vrnngp._data.files.values import interpret
from vrnngp._support.messages import advice, suggestion

_ROLES = ("time", "sample_weight", "event", "exposure")
_TABLES: dict[str, Callable[[Any], pd.DataFrame]] = {
    "summary": lambda fit: fit.summary().reset_index(),
    "interactions": lambda fit: fit.interactions(),
    "sensitivity": lambda fit: fit.sensitivity().reset_index(),
    "mixture-effects": lambda fit: fit.mixture_effects(),
    "outliers": lambda fit: fit.outlier_probabilities.rename_axis("row").reset_index(),
    "checks": lambda fit: fit.checks().reset_index().apply(_advised),
    "importance": lambda fit: fit.importance().reset_index(),
}


def _advised(column: pd.Series) -> pd.Series:
    return column.map(advice) if column.name == "advice" else column


def _fit(options: Namespace) -> int:
    settings = read_config(options.config) if options.config else {}
    for flag, path in (("--output", options.output), ("--report", options.report)):
        check_output(flag, path, options.data, options.config)
    checkpoint = options.checkpoint or settings.get("checkpoint")
    files.check_report(options.report, options.output, checkpoint)

    raw = read_raw(options.data, options.encoding, options.delimiter, options.sheet)
    names = list(raw.columns)
    settings |= from_flags(vars(options), names)
    for name in ("na_values", "progress"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    if options.target in options.drop:
        raise ValueError(f"--drop names the target, {options.target!r}.")
    dropped = {names[j] for j in locate(options.drop, names, "--drop")}
    raw = raw._replace(columns={n: c for n, c in raw.columns.items() if n not in dropped})
    labels = [*_listed(settings.get("categorical", [])), *[options.target] * bool(options.levels)]
    labels += [factor for factor in _listed(settings.get("groups")) if isinstance(factor, str)]
    table = interpret(raw, options.decimal, labels, na_values=settings.get("na_values", ()))
    del raw  # several times the table's size
    if options.levels:
        _put_in_order(table, options.target, options.levels)
    if settings.get("groups") == "*" and "*" not in table:  # rows that agree in all their inputs
        given = [options.target, *(settings.get(role) for role in _ROLES)]
        others = {closest_spelling(name, names) for name in given if isinstance(name, str)}
        settings["groups"] = [tuple(name for name in table if name not in others)]
    if options.in_time_order:
        if options.time:
            raise ValueError("Give --time or --in-time-order, not both.")
        settings["time"] = np.arange(len(table))
    return _deliver(vrnngp.fit(table, options.target, **settings), options.output, options.report)


def _put_in_order(table: pd.DataFrame, target: str, levels: list[str]) -> None:
    if len(set(levels)) < len(levels):
        raise ValueError("--levels names a label twice.")
    column = table.iloc[:, locate([target], list(table), "--target")[0]]
    if (others := (column.notna() & ~column.isin(levels)).to_numpy()).any():
        raise ValueError(
            f"--levels lacks {column[others].iloc[0]!r}. The target is none of those labels in "
            f"{name_rows(table.index, others)}."
        )
    table[column.name] = pd.Categorical(column, levels, ordered=True)


def _extend(options: Namespace) -> int:
    output = options.output or options.fit
    check_output("--output", output)
    check_output("--report", options.report, options.fit)
    files.check_report(options.report, output)
    if options.draws < 1:
        raise ValueError(f"The number of draws must be at least 1, not {options.draws}.")
    fit = vrnngp.load(options.fit)
    if not options.output and any(part._run.chains is None for part in fit.parts.values() or [fit]):
        from vrnngp._saving.storage import beside

        if (output := beside(options.fit)).exists():
            raise ValueError(f"{output} would be replaced. Extend that file, or give --output.")
        say(f"{options.fit} is of an earlier model and stays as it is; writing {output}")
    return _deliver(fit.extend(options.draws, progress=options.progress), output, options.report)


def _deliver(fit: Any, output: Path | None, report: Path | None) -> int:
    """Each of the three is tried, whatever becomes of the others."""
    try:
        saved = files.deliver(fit.save, output)
    finally:
        try:
            print(fit)
        finally:
            reported = files.deliver(fit.report, report)
    if fit.interrupted:
        say(f"interrupted after {fit.num_draws} draws a chain")
        return INTERRUPTED
    if not (saved and reported):
        return BAD_INPUT
    return 0 if fit.converged else NOT_CONVERGED


def _predict(options: Namespace) -> int:
    files.check_table_output(options)
    fit, unusable = vrnngp.load(options.fit), options.unusable or "error"
    table, kept = files.new_rows(options, fit)
    predicted = fit._prediction_table(table, options.level, unusable=unusable)
    if options.times:
        survival = fit.predict_survival(table, options.times, unusable=unusable)
        predicted[[f"survival_{time:.15g}" for time in options.times]] = survival
    files.write_rows(kept, predicted, options.output)
    return 0


def _explain(options: Namespace) -> int:
    files.check_table_output(options)
    if options.data is not None and options.table:
        raise ValueError("Give rows to explain or --table, not both.")
    if options.data is None and options.keep:
        raise ValueError("--keep needs rows to explain.")
    fit = _load(options)
    if options.data is None:
        write_table(_TABLES[options.table or "summary"](fit), options.output)
    else:
        table, kept = files.new_rows(options, fit)
        found = fit.contributions(table, unusable=options.unusable or "error")
        files.write_rows(kept, found, options.output)
    return 0


def _recommend(options: Namespace) -> int:
    files.check_table_output(options)
    fit = _load(options)
    names, numeric = [str(name) for name in fit.inclusion_probabilities.index], fit._numeric_columns

    def value(flag: str, name: str, text: str) -> Any:
        wanted = closest_spelling(name, numeric) in numeric
        return _number(text, f"{flag} sets {name!r} to {text!r}, not a number.") if wanted else text

    def limits(name: str, texts: list[str]) -> tuple | set:
        """Two numbers are a range, and more or fewer are the allowed values."""
        if len(texts) == 2:
            return tuple(value("--bounds", name, text) if text else None for text in texts)
        return {value("--bounds", name, text) for text in texts if text}

    at = assignments(options.at, "--at", "dose=2.5", names)
    bounds = assignments(options.bounds, "--bounds", "dose=0,4", names)
    goal = options.goal
    if goal not in ("max", "min"):
        goal = _number(goal, f"--goal must be max, min or a number, not {goal!r}.")
    proposals = fit.recommend(
        goal,
        options.over,
        at={name: value("--at", name, text) for name, text in at.items()},
        bounds={name: limits(name, text.split(",")) for name, text in bounds.items()},
        count=options.count,
        explore=options.explore,
    )
    write_table(proposals, options.output)
    return 0


def _report(options: Namespace) -> int:
    check_output("--output", options.output, options.fit)
    vrnngp.load(options.fit).report(options.output)
    return 0


COMMANDS = {
    "fit": _fit,
    "extend": _extend,
    "predict": _predict,
    "explain": _explain,
    "recommend": _recommend,
    "report": _report,
}


def _load(options: Namespace) -> Any:
    """The fit, or its --part."""
    fit = vrnngp.load(options.fit)
    if options.part is None:
        return fit
    if not (parts := {str(name): part for name, part in getattr(fit, "parts", {}).items()}):
        raise ValueError("--part needs a fit with outcome='multiclass' or outcome='two_part'.")
    if options.part not in parts:
        raise ValueError(f"The fit has no part {options.part!r}. {suggestion(options.part, parts)}")
    return parts[options.part]


def _number(text: str, complaint: str) -> float:
    try:
        if not math.isnan(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(complaint)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
