"""Which part each of the user's columns plays. No cell is read here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vrnngp._data import sizes
from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.given import factors, roles
from vrnngp._data.given.problems import Problems
from vrnngp._data.given.settings import MIN_ROWS, ROLES, TableSettings
from vrnngp._data.given.source import Source
from vrnngp._support.messages import Setting


@dataclass(frozen=True)
class Assignment:
    source: Source  # without the target
    target: pd.Series
    candidates: list[Name]
    adjusters: list[Name]
    declared: set[Name]  # as categories
    wanted: set[Name]  # as inputs, whatever they look like
    periods: dict[Name | None, float]  # that `cyclic` states
    factors: list[factors.Factor]
    groups: list[pd.Series]  # the cells of each factor
    roles: dict[str, pd.Series]  # the cells of the other roles, by keyword
    role_columns: dict[str, Name | None]  # None for a vector


def assign(source: Source, y: Any, settings: TableSettings) -> Assignment:
    """``y`` and each role may name a column. One error lists all the names that are wrong."""
    sizes.check_readable(len(source.frame), source.frame.shape[1], 8 * source.frame.size)
    target, problems = source.target(y), Problems()
    if isinstance(y, str):
        _refuse_other_parts(target.name, settings)
        source = source._replace(frame=source.frame.drop(columns=source.name_of(y, "The target")))

    def find(wanted: Iterable[Name], keyword: str) -> set[Name]:
        with problems.collect():
            return set(source.names(wanted, keyword))
        return set()

    declared = find(settings.categorical, "categorical")
    adjusted = find(settings.adjust_for, "adjust_for") | find(settings.location, "location")
    shaped = find(settings.varying, "varying") | find(dict(settings.monotone), "monotone")
    grouping, cells, columns = [], {}, {}
    with problems.collect():
        grouping = [] if settings.groups is None else factors.find(settings.groups, source)
    for keyword in roles.READERS:
        if (given := getattr(settings, keyword)) is not None:
            with problems.collect():
                cells[keyword] = source.cells(given, keyword)
                columns[keyword] = source.name_of(given, keyword)
    taken = {*adjusted, *columns.values(), *(factor.column for factor, _ in grouping)}
    if not (candidates := [name for name in source.frame if name not in taken]):
        problems.add("The table has no columns to select from.")
    periods: dict[Name | None, float] = {
        name: period for given, period in settings.cyclic or () for name in find([given], "cyclic")
    }
    if spare := [n for n in periods if n not in (*candidates, *adjusted, columns.get("time"))]:
        problems.add(
            f"{Setting('cyclic')} names {spare[0]!r}, which is no candidate, adjuster or time."
        )
    problems.raise_any()
    forced = (candidates[j] for j in locate(settings.always_include, candidates, "always_include"))
    return Assignment(
        source,
        target,
        candidates,
        [name for name in source.frame if name in adjusted],
        declared,
        {*declared, *adjusted, *forced, *shaped, *(name for name in candidates if name in periods)},
        periods,
        [factor for factor, _ in grouping],
        [own for _, own in grouping],
        cells,
        columns,
    )


def _refuse_other_parts(target: str, settings: TableSettings) -> None:
    for keyword in (*ROLES, "adjust_for", "location", "varying"):
        given = getattr(settings, keyword)
        few = isinstance(given, list | tuple) and (len(given) < MIN_ROWS or keyword not in ROLES)
        if any(isinstance(item, str) and item == target for item in (given if few else [given])):
            raise ValueError(f"{Setting(keyword)} names the target, {target!r}.")
