"""From the user's X and y to a checked, encoded and standardised table."""

from dataclasses import replace
from typing import Any

import numpy as np

from vrnngp._data import sizes
from vrnngp._data.columns import written
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.variables import Variable, describe_input, group_codes
from vrnngp._data.encoding import Encoding
from vrnngp._data.given.problems import Problems
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.source import Source
from vrnngp._data.given.target import Target
from vrnngp._data.imputation import Imputer, fit_imputer
from vrnngp._data.reading import checks, identifiers, remarks, repeats, seasons
from vrnngp._data.reading.assignment import assign
from vrnngp._data.reading.sample import Sample, read_sample, with_ticks, without_codes
from vrnngp._data.reading.structure import with_structure
from vrnngp._data.table import Table
from vrnngp._support.messages import DataWarning, warn


def prepare_table(source: Source, y: Any, settings: TableSettings) -> Table:
    """Warns of each note. ``y`` may name a column."""
    assigned, problems = assign(source, y, settings), Problems()
    problems.check_text([*assigned.source.frame, assigned.target.name], "The column name")
    whole, notes = without_codes(read_sample(assigned, settings, problems), settings.missing)
    keep, dropped = checks.usable_rows(whole, settings.missing, problems)
    sample = with_ticks(whole.take(keep)) if settings.missing == "impute" else whole.take(keep)
    width = checks.check_inputs(sample, problems)
    outcome, target = checks.checked_target(sample, settings, notes + dropped, problems)
    sizes.check_fittable(len(sample.rows), width)
    notes += [*dropped, *remarks.on_merged_codes(whole), *remarks.on_limits(whole)]

    left_out = identifiers.among(sample, target.y)
    copies, on_copies = repeats.copied_rows(sample, target, left_out, settings)
    if copies.any():
        sample, notes = sample.take(~copies), [*notes, on_copies]
        outcome, target = checks.checked_target(sample, settings, notes, problems)

    encoding = with_structure(_encoding(sample, target, left_out, settings), settings)
    values = {name: c.values for name, c in sample.inputs.items() if name not in left_out}
    table = _encoded(sample, encoding, values, settings).with_target(outcome, target)
    notes += [*remarks.on_gaps(values), *remarks.on_identifiers(left_out)]
    notes += [*remarks.on_columns(encoding, values), *remarks.on_copies(table), *target.notes]
    for note in notes:
        warn(note, DataWarning)
    return replace(table, notes=tuple(notes))


def _encoding(
    sample: Sample, target: Target, left_out: list[Name], settings: TableSettings
) -> Encoding:
    assigned, frame = sample.assigned, sample.assigned.source.frame

    def described(name: Name, is_candidate: bool) -> Variable:
        if name in left_out:
            return Variable(name, None, (), 1.0)
        column, period = sample.inputs[name], assigned.periods.get(name)
        variable = describe_input(name, column, is_candidate and settings.input_transform == "auto")
        if settings.cyclic is None:
            return variable
        if is_candidate:
            return seasons.of_candidate(variable, column, period)
        return seasons.of_adjuster(variable, column, period, target.y, sample.inputs.values())

    time = season = None
    if column := sample.roles.get("time"):
        time = describe_input(assigned.roles["time"].name, column, False)
        if settings.cyclic is not None:
            period = assigned.periods.get(assigned.role_columns["time"])
            season = seasons.of_time(time, column, period, target.y, sample.inputs.values())
    weights = sample.values("sample_weight")
    cells = (*(frame[name] for name in frame if frame.attrs), assigned.target)
    encoding = Encoding(
        tuple(described(name, True) for name in assigned.candidates),
        replace(target.variable, sentinels=sample.roles["y"].sentinels),
        assigned.source.named,
        adjusters=tuple(described(name, False) for name in assigned.adjusters),
        factors=tuple(
            replace(factor, levels=tuple(sorted(set(labels))))
            for factor, labels in zip(assigned.factors, sample.groups, strict=True)
        ),
        time=time,
        season=season,
        mean_weight=None if weights is None else float(weights.mean()),
        time_column=assigned.role_columns.get("time"),
        weight_column=assigned.role_columns.get("sample_weight"),
        event_column=assigned.role_columns.get("event"),
        exposure_column=assigned.role_columns.get("exposure"),
        layout=tuple(frame) if frame.shape[1] > len(assigned.candidates) else (),
        na_values=assigned.source.na_values,
        units={str(own.name): unit for own in cells if (unit := written.unit_of(own))},
    )
    if len(encoding.candidates) == 0:
        also = f" or an identifier, as {left_out[0]!r} is" if left_out else ""
        raise ValueError(f"Every column is constant{also}, so there is nothing to select from.")
    return encoding


def _encoded(
    sample: Sample, encoding: Encoding, values: dict[Name, np.ndarray], settings: TableSettings
) -> Table:
    """With its gaps filled, and as yet no target."""
    count, roles = len(sample.rows), sample.roles
    season = {encoding.season.name: roles["time"].values} if encoding.season else {}
    matrix = encoding.matrix(values | season, count)
    if settings.missing == "impute":
        gappy = any(variable.gappy for variable in encoding.inputs)  # else gaps are only drawn
        valued = np.flatnonzero(np.concatenate([v.valued for v in encoding.inputs]))
        imputer = fit_imputer(matrix, valued) if gappy else Imputer(())
        imputer.fill(matrix)
        encoding = replace(encoding, imputer=imputer)
    X, adjust = encoding.split(matrix)
    groups = list(map(group_codes, sample.groups, (factor.levels for factor in encoding.factors)))
    return Table(
        encoding,
        X,
        y=np.zeros(count),
        rows=sample.rows,
        order=np.random.RandomState(0).permutation(count),  # a stream that NumPy never changes
        notes=(),
        labels=sample.labels,
        adjust=adjust,
        group=np.column_stack(groups) if groups else None,
        time=encoding.time.encode(roles["time"].values)[:, 0] if encoding.time else None,
        weight=roles["sample_weight"].values / encoding.mean_weight
        if encoding.mean_weight
        else None,
    )
