"""How a file wrote a column: in which unit, or as text that must stay text.

`read_table` leaves this in the frame's ``attrs``, from which each column inherits it. It is one
string, since pandas copies ``attrs`` deeply for every column that it hands out.
"""

import json
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from vrnngp._data.columns.kinds import find_numbers
from vrnngp._data.columns.variables import Variable

_KEY = "vrnngp"
_parsed = lru_cache(4)(json.loads)


def record(frame: pd.DataFrame, units: Mapping[str, str], texts: list[str]) -> None:
    stated = {name: [unit, *_sizes(frame[name])] for name, unit in units.items()}
    if stated or texts:
        kept = dict.fromkeys(texts, "text") | stated
        frame.attrs[_KEY] = json.dumps({name.casefold(): kept[name] for name in sorted(kept)})


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and _entry(column) == "text"


def unit_of(column: pd.Series) -> str:
    """Empty for bare numbers, and for those that have left their range, as converted ones do."""
    if not isinstance(entry := _entry(column), list):
        return ""
    (unit, least, most), (low, high) = entry, _sizes(column)
    return unit if least <= low and high <= most else ""


def check_unit(column: pd.Series, fitted: str, variable: Variable | None) -> None:
    """Refuse another unit. Bare numbers are in the fitted one, unless they are 50 for 50%."""
    unit = unit_of(column)
    differs = bool(unit and fitted) and unit != fitted
    if {unit, fitted} == {"", "%"} and variable and variable.width and not variable.levels:
        size, given = abs(variable.decode(np.array([[-2.0], [2.0]]))).max(), _sizes(column)[1]
        differs = given > np.clip(1, 2 * size, 10 * size) if fitted else size > 3 * max(given, 1)
    if differs:
        new, old = (f"in {name!r}" if name else "in bare numbers" for name in (unit, fitted))
        hint = " 50% is read as 0.5, and a bare 50 as 5000%." * ("%" in (unit, fitted))
        raise ValueError(
            f"Column {column.name!r} is {new}, but was fitted {old}.{hint} Write it as it was "
            "fitted: units are not converted."
        )


def _entry(column: pd.Series) -> str | list | None:
    return _parsed(column.attrs.get(_KEY, "{}")).get(str(column.name).casefold())


def _sizes(column: pd.Series) -> tuple[float, float]:
    """The least and the greatest that are not 0."""
    sizes = abs(find_numbers(column)[0])
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(sizes.min(initial=np.inf)), float(sizes.max(initial=0))
