"""A function for each command, of the same name. Those that sample return an exit status."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import vrnngp
from vrnngp._cli import files
from vrnngp._cli.settings import assignments, from_flags, number, spec_of
from vrnngp._cli.terminal import BAD_INPUT, INTERRUPTED, NOT_CONVERGED, say
from vrnngp._data.columns.frames import Name, closest_spelling, locate, name_rows
from vrnngp._data.files.reader import read_raw
from vrnngp._data.files.values import interpret
from vrnngp._fit import load
from vrnngp._results.fit import Fit
from vrnngp._saving.storage import beside
from vrnngp._support.messages import Setting, suggestion

_ROLES = ("time", "sample_weight", "event", "exposure")


def fit(options: Namespace) -> int:
    settings = files.read_config(options.config) if options.config else {}
    checkpoint = options.checkpoint or settings.get("checkpoint")
    files.check_output("--output", options.output, options.data, options.config)
    files.check_report(options.report, [options.data, options.config], [options.output, checkpoint])
    for name in set(targets := options.target) & set(options.drop):
        raise ValueError(f"--drop names the target, {name!r}.")
    if options.levels and targets[1:]:
        raise ValueError("--levels needs a single target. Number the ratings, and use a config.")
    if options.in_time_order and options.time:
        raise ValueError("Give --time or --in-time-order, not both.")

    raw = read_raw(options.data, options.encoding, options.delimiter, options.sheet)
    names = list(raw.columns)
    settings |= from_flags(vars(options), names)
    dropped = {names[j] for j in locate(options.drop, names, "--drop")}
    raw = raw._replace(columns={n: c for n, c in raw.columns.items() if n not in dropped})
    labels = [*_listed(settings.get("categorical", [])), *targets * bool(options.levels)]
    labels += [factor for factor in _listed(settings.get("groups")) if isinstance(factor, str)]
    table = interpret(raw, options.decimal, labels, na_values=settings.get("na_values", ()))
    del raw  # several times the table's size
    if options.levels:
        _put_in_order(table, targets[0], options.levels)
    if settings.get("groups") == "*" and "*" not in table:  # rows that agree in all their inputs
        given = [*targets, *(settings.get(role) for role in _ROLES)]
        others = {closest_spelling(name, names) for name in given if isinstance(name, str)}
        settings["groups"] = [tuple(name for name in table if name not in others)]
    if options.in_time_order:
        settings["time"] = np.arange(len(table))
    result = vrnngp.fit(table, targets if targets[1:] else targets[0], **settings)
    return _deliver(result, options.output, options.report)


def extend(options: Namespace) -> int:
    output = options.output or options.fit
    files.check_output("--output", output)
    files.check_report(options.report, [options.fit], [output])
    if options.draws < 1:
        raise ValueError(f"The number of draws must be at least 1, not {options.draws}.")
    saved = load(options.fit)
    if not options.output and any(leaf._run.chains is None for leaf in saved._leaves):
        if (output := beside(options.fit)).exists():
            raise ValueError(f"{output} would be replaced. Extend that file, or give --output.")
        say(f"{options.fit} is of an earlier model and stays as it is; writing {output}")
    return _deliver(saved.extend(options.draws, progress=options.progress), output, options.report)


def predict(options: Namespace) -> None:
    files.check_table_output(options)
    saved, unusable = load(options.fit), options.unusable or "error"
    table, kept = files.new_rows(options, saved)
    predicted = saved._prediction_table(table, options.level, unusable=unusable)
    if options.times:
        survival = saved.predict_survival(table, options.times, unusable=unusable)
        predicted[[f"survival_{time:.15g}" for time in options.times]] = survival
    if options.spec:
        spec = spec_of(options.spec, saved.parts)
        predicted["within_spec"] = saved.probability_within(table, spec, unusable=unusable)
    files.write_rows(kept, predicted, options.output)


def explain(options: Namespace) -> None:
    files.check_table_output(options)
    if options.data is not None and options.table:
        raise ValueError("Give rows to explain or --table, not both.")
    if options.data is None and options.keep:
        raise ValueError("--keep needs rows to explain.")
    saved = _part(options)
    if options.data is not None:
        table, kept = files.new_rows(options, saved)
        found = saved.contributions(table, unusable=options.unusable or "error")
        return files.write_rows(kept, found, options.output)
    if options.table == "outliers":
        found = saved.outlier_probabilities.rename_axis("row")
    else:
        name = (options.table or "summary").replace("-", "_")
        if not hasattr(type(saved), name):
            raise ValueError(f"--table {options.table} needs a fit of several targets.")
        found = member() if callable(member := getattr(saved, name)) else member
    files.write_table(found.reset_index(drop=not any(found.index.names)), options.output)


def recommend(options: Namespace) -> None:
    files.check_table_output(options)
    saved, goal = _part(options), options.goal

    def limits(name: str, texts: list[str]) -> tuple | set:
        """Two numbers are a range, and more or fewer are the allowed values."""
        if len(texts) == 2:
            return tuple(_value(saved, "--bounds", name, text) if text else None for text in texts)
        return {_value(saved, "--bounds", name, text) for text in texts if text}

    if options.spec:
        goal = spec_of(options.spec, saved.parts)
    elif goal not in ("max", "min"):
        goal = number(goal, "--goal must be max, min or a number")
    bounds = assignments(options.bounds, "--bounds", "dose=0,4", _names(saved))
    proposals = saved.recommend(
        goal,
        options.over,
        at=_held(saved, options.at),
        bounds={name: limits(name, text.split(",")) for name, text in bounds.items()},
        count=options.count,
        explore=options.explore,
    )
    files.write_table(proposals, options.output)


def window(options: Namespace) -> None:
    files.check_table_output(options)
    saved = _part(options)
    spec, at = spec_of(options.spec, saved.parts), _held(saved, options.at)
    found = saved.window(spec, options.over, at, options.probability)
    files.write_table(found.reset_index(), options.output)


def report(options: Namespace) -> None:
    files.check_output("--output", options.output, options.fit)
    load(options.fit).report(options.output)


def _names(saved: Fit) -> list[str]:
    return list(map(str, saved._encoding.input_names))


def _value(saved: Fit, flag: str, name: str, text: str) -> float | str:
    if closest_spelling(name, numeric := saved._numeric_columns) not in numeric:
        return text
    return number(text, f"{flag} must give {name!r} a number")


def _held(saved: Fit, items: list[str]) -> dict[Name, float | str]:
    pairs = assignments(items, "--at", "dose=2.5", _names(saved)).items()
    return {name: _value(saved, "--at", name, text) for name, text in pairs}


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


def _deliver(result: Fit, output: Path | None, page: Path | None) -> int:
    """Each of the three is tried, whatever becomes of the others."""
    try:
        saved = files.deliver(result.save, output)
    finally:
        try:
            print(result)
        finally:
            reported = files.deliver(result.report, page)
    if result.interrupted:
        say(f"interrupted after {result.num_draws} draws a chain")
        return INTERRUPTED
    if not (saved and reported):
        return BAD_INPUT
    return 0 if result.converged else NOT_CONVERGED


def _part(options: Namespace) -> Fit:
    """The fit, or its --part."""
    saved = load(options.fit)
    if options.part is None:
        return saved
    if not (parts := {str(name): part for name, part in saved.parts.items()}):
        kinds = Setting("outcome", "multiclass"), Setting("outcome", "two_part")
        raise ValueError(
            f"--part needs a fit with {kinds[0]} or {kinds[1]}, or of several targets."
        )
    if options.part not in parts:
        raise ValueError(f"The fit has no part {options.part!r}. {suggestion(options.part, parts)}")
    return parts[options.part]


def _listed(value: object) -> list:
    return value if isinstance(value, list) else [value]
