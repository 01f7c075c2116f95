"""The plans of a fit: one, or one for each part of a composed outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from vrnngp._data.composition import Composition, divide
from vrnngp._data.given.settings import TableSettings
from vrnngp._data.given.source import Source
from vrnngp._data.outcomes import COMPOSED, has_unordered_labels
from vrnngp._data.table import Table
from vrnngp._model.size_priors import DEFAULT_RATIO
from vrnngp._plan.problem import Plan, planned, read
from vrnngp._plan.settings import Settings


def plan_parts(X: Any, y: Any, settings: Settings) -> tuple[Composition | None, list[Plan]]:
    """Raises all the errors that come before any work, for every part."""
    whole = read(Source.of(X, settings.na_values), y, settings)
    if whole.encoding.outcome not in COMPOSED:
        return None, [planned(whole, settings)]
    made, tables = divide(whole, settings)
    settings = _shared_prior(settings, whole, len(tables))
    first, *later = (planned(table, _for(settings, table)) for table in tables)
    return made, [first, *map(_within_its_rows, later)]


def is_composed(X: Any, y: Any, settings: TableSettings) -> bool:
    """Whether the target takes several fits, for callers that refuse those before any reading."""
    if settings.outcome != "auto":
        return settings.outcome in COMPOSED
    return has_unordered_labels(Source.of(X, settings.na_values).target(y))


def _for(settings: Settings, table: Table) -> Settings:
    """What is said of the target is meant for an amount."""
    if table.encoding.classes is None:
        return settings
    return replace(settings, noise=Settings.noise, target_transform=Settings.target_transform)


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
