"""The plans of a composed outcome's parts.

The table is read once, and each part takes rows of it. So all parts encode the columns alike, and
each can predict at a level that only the others have seen.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import composition
from vrnngp._data.columns import sentinels, written
from vrnngp._data.columns.cells import label, number
from vrnngp._data.columns.frames import as_frame
from vrnngp._data.composition import Composition
from vrnngp._data.table import Table
from vrnngp._model.size_priors import DEFAULT_RATIO
from vrnngp._plan.problem import Plan, planned, read, searched
from vrnngp._plan.settings import Settings
from vrnngp._support.messages import DataWarning, warn

_MOST_SEARCHED = 3  # classes, for drift and clusters
_OF_THE_TARGET = ("noise", "target_transform", "target_bounds")
_OF_THE_INPUTS = (
    *("variables", "named", "adjusters", "layout", "na_values", "imputer", "factors"),
    *("time", "time_column", "season", "mean_weight", "weight_column", "units"),
)


def is_composed(X: Any, y: Any, settings: Settings) -> bool:
    return composition.outcome_of(X, y, settings.outcome, settings.na_values) is not None


def plan_parts(X: Any, y: Any, settings: Settings) -> tuple[Composition, list[Plan]]:
    """Raises all the errors that come before any work, for every part."""
    outcome = "two_part" if settings.outcome == "two_part" else "multiclass"
    _refuse_settings(settings, outcome)
    column = composition.target_column(X, y, settings.na_values)
    cleaned, coded = (
        (column, []) if settings.missing == "error" else composition.without_codes(column)
    )
    notes = [sentinels.note(coded, repr(column.name)) + ", and is taken for missing."] * bool(coded)
    for note in notes:
        warn(note, DataWarning)
    numbers, values = composition.numbered(cleaned, outcome)
    whole = _read_whole(X, y, numbers, settings)
    units = {**whole.encoding.units, str(column.name): written.unit_of(column)}
    encoding = replace(whole.encoding, units={name: unit for name, unit in units.items() if unit})
    whole = replace(whole, encoding=encoding, notes=(*notes, *whole.notes))
    codes = whole.y.round().astype(int)
    commonest = np.argsort(-np.bincount(codes), kind="stable")[:_MOST_SEARCHED]
    classes = [1.0 * (codes == code) for code in commonest]
    whole = searched(whole, X, settings, classes if outcome == "multiclass" else ())
    if outcome == "multiclass":
        made = composition.of_classes(column.name, values, codes, whole.labels)
        tables = list(_chain(whole, made, np.unique(codes, return_inverse=True)[1]))
    else:
        amounts = np.array(values)[codes]
        made = composition.of_amounts(column.name, amounts, whole.labels)
        whether = _yes_or_no(whole, amounts > 0, ("zero", "above zero"))
        tables = [whether, _amount(_take(whole, amounts > 0), amounts[amounts > 0], settings)]
    settings = _shared_prior(settings, whole, len(tables))
    first, *later = (planned(table, _for(settings, table)) for table in tables)
    return made, [first, *map(_within_its_rows, later)]


def _refuse_settings(settings: Settings, outcome: str) -> None:
    unfit = [name for name in ("event", "exposure") if getattr(settings, name) is not None]
    if outcome == "multiclass" and settings.target_transform == "log":
        unfit.append("target_transform='log'")
    if outcome == "multiclass" and isinstance(settings.target_bounds, tuple):
        unfit.append("target_bounds")
    if unfit:
        raise ValueError(f"{unfit[0]} has no meaning for outcome={outcome!r}. Leave one out.")


def _for(settings: Settings, table: Table) -> Settings:
    """What is said of the target is meant for an amount."""
    if table.encoding.classes is None:
        return replace(settings, outcome="continuous")
    return _without_target(settings, "binary")


def _without_target(settings: Settings, outcome: str) -> Settings:
    usual = {name: getattr(Settings, name) for name in _OF_THE_TARGET}
    return replace(settings, outcome=outcome, **usual)


def _read_whole(X: Any, y: Any, numbers: pd.Series, settings: Settings) -> Table:
    """With a number for each of the target's values, which as counts stay as they are."""
    step = 0  # past any that is a spelling of a gap
    for spelt in np.sort([number(value) for value in settings.na_values]):
        step = int(spelt) + 1 if step <= spelt <= step + numbers.max() else step
    numbers = numbers + step
    if isinstance(y, str):
        X = as_frame(X)[0].assign(**{str(numbers.name): numbers.to_numpy()})
    table = read(X, y if isinstance(y, str) else numbers, _without_target(settings, "count"))
    return replace(table, y=table.y - step)


def _chain(whole: Table, made: Composition, positions: np.ndarray) -> Iterator[Table]:
    for step, position in enumerate(made.chain[:-1]):
        left = np.isin(positions, made.chain[step:])
        *some, last = (label(made.classes[k]) for k in made.chain[step + 1 :])
        others = f"{', '.join(some)} or {last}" if some else last
        classes = "the rarer classes" if len(some) > 3 else others, label(made.classes[position])
        yield _yes_or_no(
            _take(whole, left) if step else whole, positions[left] == position, classes
        )


def _yes_or_no(table: Table, yes: np.ndarray, classes: tuple[str, str]) -> Table:
    encoding = replace(table.encoding, outcome="binary", classes=classes)
    return replace(table, encoding=encoding, y=yes.astype(float))


def _take(whole: Table, keep: np.ndarray) -> Table:
    """Some rows, without the notes on the table, which stay with the first part."""
    rows = whole.as_rows().take(keep)
    fields = {name: getattr(rows, name) for name in ("X", "adjust", "group", "time", "weight")}
    return replace(
        whole,
        **fields,
        y=whole.y[keep],
        rows=whole.rows[keep],
        labels=whole.labels[keep],
        order=np.argsort(np.argsort(whole.order)[keep]),
        notes=(),
    )


def _amount(table: Table, amounts: np.ndarray, settings: Settings) -> Table:
    """The amounts are read by themselves, as any continuous target, and then given the inputs."""
    given = {name: getattr(settings, name) for name in _OF_THE_TARGET}
    stand_in = pd.DataFrame({"": np.arange(len(amounts)) % 2}, table.labels)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        alone = read(
            stand_in,
            pd.Series(amounts, table.labels, name=table.encoding.target.name),
            Settings(outcome="continuous", missing="error", repeated_rows="keep", **given),
        )
    notes = tuple(note for note in alone.notes if "outcome" not in note and "''" not in note)
    for note in notes:
        warn(note, DataWarning)
    encoding = replace(alone.encoding, **{n: getattr(table.encoding, n) for n in _OF_THE_INPUTS})
    inputs = ("X", "adjust", "group", "time", "weight", "rows", "order")
    return replace(alone, encoding=encoding, notes=notes, **{n: getattr(table, n) for n in inputs})


def _within_its_rows(plan: Plan) -> Plan:
    """A column that takes one value in a part's rows is no candidate there."""
    table, settings = plan.table, plan.settings
    weights = np.array(settings.prior_weights or [1.0] * len(table.encoding.names))
    known = (
        table.block(j)[~table.gaps[:, j] | (variable.levels is not None)]
        for j, variable in enumerate(table.encoding.variables)
    )
    varies = np.array([(block != block[:1]).any() for block in known])
    varies |= table.gaps[:, : len(varies)].std(0) > 0
    free = varies & (weights > 0) & [n not in settings.always_include for n in table.encoding.names]
    if not free.any():
        return plan
    if not varies[table.encoding.candidates].all():
        settings = replace(settings, prior_weights=tuple((weights * varies).tolist()))
    if settings.expected_size is not None:
        room = min(free.sum(), (settings.max_active or 0) - len(settings.always_include))
        expected = min(settings.expected_size, 0.75 * float(room)) if room else None
        settings = replace(settings, expected_size=expected)
    return plan._replace(settings=settings)


def _shared_prior(settings: Settings, whole: Table, num_parts: int) -> Settings:
    """The parts share the expected number of drivers.

    A column drives the whole if it drives any part. With the usual prior in each, a column of
    which small classes say nothing would be likely before any data.
    """
    free = len(whole.encoding.candidates) - len(settings.always_include)
    if settings.size_prior != "geometric" or num_parts == 1 or free < 1:
        return settings
    sizes = np.arange(free + 1)
    expected = settings.expected_size or np.average(sizes, weights=DEFAULT_RATIO**sizes)
    return replace(settings, expected_size=round(float(expected) / num_parts, 9))
