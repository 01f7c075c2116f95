"""Dates, times of day and durations as numbers, from their own types or from text."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import each_cell

UNITS = {"date": "days since 1970", "time": "hours", "duration": "days"}
_DAY = 86400
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MOST_DAYS = 3e6  # from 1970, which is past the year 9999
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(month)
    for month, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})\.?"
_DAY_OF_MONTH = r"(?P<d>\d{1,2})(?:st|nd|rd|th|\.)?"
_THEN = r"(?:(?:t|,? +(?:at )?)(?P<clock>\d.*))?"
# Forms that can be read in one way only.
_PLAIN = [
    re.compile(form + _THEN)
    for form in (
        r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d{1,2})(?P=mark)(?P<d>\d{1,2})",
        r"(?P<y>\d{4})[-/](?P<m>\d{2})",
        r"(?P<m>\d{1,2})(?:[-/]|\.(?=19|20))(?P<y>\d{4})",
        rf"{_WEEKDAY}{_DAY_OF_MONTH}[-/ ]?{_MONTH}[-/ ]?(?P<y>\d{{4}}|\d{{2}})",
        rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY_OF_MONTH},?[-/ ](?P<y>\d{{4}}|\d{{2}})",
        rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY_OF_MONTH}",
        rf"{_MONTH}[- ](?P<y>\d{{4}}|(?<=-)\d{{2}})",
    )
]
_ORDERED = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})" + _THEN)
_CLOCK = re.compile(
    r"(\d{1,2}|\d+(?=:\d\d:))(?:([:.])([0-5]\d)(?:\2([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?"
)
_TIME = re.compile(r"-?(?:\d{1,2}|\d{3,6}(?=:\d\d:)):\d\d(?!\d).*|\d{1,2}\.\d\d\.\d\d")
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_KINDS = {
    "date": (datetime.date, np.datetime64, pd.Period),
    "time": (datetime.time,),
    "duration": (datetime.timedelta, np.timedelta64),
}


@dataclass(frozen=True)
class Calendar:
    """How a column of dates or times was read, so that new rows are read alike."""

    kind: str  # a key of UNITS
    order: str | None = None  # such as "dmy" for 01/02/2024, or "ms" if 01:02 is minutes, seconds
    span: tuple[float, float] = (0.0, 0.0)  # the least and the greatest number

    @property
    def content(self) -> str:
        """Such as 'dates with the day first'."""
        first = _FIRST.get(self.order or "")
        return f"{self.kind}s with the {first} first" if first else f"{self.kind}s"

    def shown(self, numbers: np.ndarray) -> np.ndarray:
        """Dates and durations in NumPy's types. Times of day stay hours."""
        if self.kind == "time":
            return numbers
        unit = "datetime64[ms]" if self.kind == "date" else "timedelta64[ms]"
        return np.round(np.asarray(numbers) * (1000 * _DAY)).astype(unit)

    def near(self, numbers: np.ndarray) -> np.ndarray:
        """Which plain numbers can be in this column's unit, unlike 20240131 or a year."""
        low, high = self.span
        return (2 * low - high <= numbers) & (numbers <= 2 * high - low)


def kind_of(given: pd.Series) -> str | None:
    """What most of these cells are, if they are dates or times."""
    if given.dtype.kind in "mM":
        return "date" if given.dtype.kind == "M" else "duration"
    sample = given.iloc[:: max(1, len(given) // 200)].tolist()
    kinds = [kind for kind in map(_kind, sample) if kind]
    if 2 * len(kinds) <= len(sample):
        return None
    if "dotted" in kinds:  # 18.00.00 is a time, and 18.03.04 a date
        clocks = sum(_seconds(_text(cell)) < _DAY for cell in sample)
        days = sum(np.isfinite(_date(cell, "dmy")) for cell in sample)
        return "time" if clocks > days else "date"
    return max(UNITS, key=kinds.count)


def read(given: pd.Series, calendar: Calendar) -> tuple[np.ndarray, Calendar]:
    """Numbers, with NaN for cells that cannot be read, and how they were read."""
    if given.dtype.kind in "mM" and kind_of(given) == calendar.kind:
        numbers = _microseconds(in_utc(given)) / 1e6 / _DAY
    elif calendar.kind == "date":
        calendar = replace(calendar, order=calendar.order or _date_order(given))
        numbers = each_cell(given, lambda cell: _date(cell, calendar.order), float) / _DAY
    elif calendar.kind == "time":
        calendar = replace(calendar, order=calendar.order or _clock_order(given))
        numbers = each_cell(given, lambda cell: _time(cell, calendar.order), float) / 3600
    else:
        numbers = each_cell(given, _duration, float) / _DAY
    numbers[np.abs(numbers) > _MOST_DAYS] = np.nan
    found = numbers[np.isfinite(numbers)]
    span = (float(found.min()), float(found.max())) if len(found) else calendar.span
    return numbers, replace(calendar, span=span)


def in_utc(given: pd.Series) -> np.ndarray:
    """Dates or durations in NumPy's types, which can show any value."""
    return (given.dt.tz_convert(None) if getattr(given.dtype, "tz", None) else given).to_numpy()


def _microseconds(values: np.ndarray) -> np.ndarray:
    """As floats, where a conversion of NumPy's or pandas' would overflow."""
    unit = np.datetime_data(values.dtype)[0]
    if unit not in ("s", "ms"):
        unit = "us" if unit in ("us", "ns") else "s"
    counts = values.astype(f"{values.dtype.kind}8[{unit}]").astype(np.int64)
    return counts * {"s": 1e6, "ms": 1e3, "us": 1.0}[unit]


def _text(cell: Any) -> str:
    return " ".join(cell.lower().replace("\u2212", "-").split()) if isinstance(cell, str) else ""


def _kind(cell: Any) -> str | None:
    if not isinstance(cell, str):
        return next((kind for kind, types in _KINDS.items() if isinstance(cell, types)), None)
    if re.fullmatch(r"\d\.\d+", cell.strip()):  # 1.2021 is a month only among such as 01.2021
        return None
    if np.isfinite(_time(cell, "hm")) or np.isfinite(_time(cell, "ms")):
        return "time" if ":" in cell else "dotted"
    return "date" if any(np.isfinite(_date(cell, order)) for order in _FIRST) else None


def _date_order(given: pd.Series) -> str | None:
    """The order under which the most cells are dates. With dots, the day precedes the month."""
    texts = sorted(text for text in map(_text, set(given)) if _ORDERED.fullmatch(text))
    days = sorted({re.split("[t, ]", text)[0] for text in texts})
    if not days:
        return None
    read_as = {order: np.array([_date(d, order) for d in days]) for order in _FIRST}
    valid = {order: np.isfinite(values).sum() for order, values in read_as.items()}
    best = [order for order in read_as if valid[order] == max(valid.values())]
    if len(best) == 1 or not max(valid.values()):
        return best[0]
    spans = {order: np.nanmax(read_as[order]) - np.nanmin(read_as[order]) for order in best}
    if min(spans, key=spans.__getitem__) == "ymd":
        if spans[best[0]] > max(4 * spans["ymd"], 20 * 365 * _DAY):  # days were taken for years
            return "ymd"
        rival = "ymd"
    elif best[:2] == ["dmy", "mdy"] and "." not in days[0]:
        rival = "mdy"
    else:
        return best[0]
    differing = np.flatnonzero(np.abs(read_as[best[0]] - read_as[rival]) > 0)
    if len(differing) == 0:
        return None
    raise ValueError(
        f"Column {given.name!r} holds dates such as {days[differing[0]]!r}, which are ambiguous: "
        f"none shows whether the {_FIRST[best[0]]} or the {_FIRST[rival]} comes first. Write them "
        "as 2024-01-31, or convert the column with pandas.to_datetime."
    )


def _clock_order(given: pd.Series) -> str:
    """59:30 is minutes and seconds if it stands beside 1:02:10."""
    parts = [text.split(":") for text in map(_text, set(given)) if _TIME.fullmatch(text)]
    long = any(len(part) == 2 and abs(int(part[0])) > 24 for part in parts)
    fraction = any(len(part) == 2 and re.fullmatch(r"\d\d[.,]\d+", part[1]) for part in parts)
    return "ms" if fraction or (long and any(len(part) == 3 for part in parts)) else "hm"


def _date(cell: Any, order: str | None) -> float:
    """Seconds since 1970, in UTC where the cell has a time zone."""
    if isinstance(cell, _KINDS["date"]):
        if not isinstance(cell, np.datetime64):
            cell = (cell.start_time if isinstance(cell, pd.Period) else pd.Timestamp(cell)).asm8
        return float(_microseconds(np.asarray(cell)) / 1e6)
    text = _text(cell)
    if match := _ORDERED.fullmatch(text):
        fields = dict(zip(order or "dmy", match.group(1, 3, 4), strict=True))
    elif match := next(filter(None, (form.fullmatch(text) for form in _PLAIN)), None):
        fields = match.groupdict()
    else:
        return np.nan
    year, month = int(fields["y"]), int(_MONTHS.get(fields["m"], fields["m"]))
    if len(fields["y"]) <= 2:
        year += 2000 if year < 69 else 1900  # as POSIX reads them
    try:
        days = datetime.date(year, month, int(fields.get("d", 1))).toordinal() - _EPOCH
    except ValueError:
        return np.nan
    return days * _DAY + (_seconds(match["clock"]) if match["clock"] else 0)


def _time(cell: Any, order: str | None) -> float:
    text = cell.isoformat() if isinstance(cell, datetime.time) else _text(cell)
    if not _TIME.fullmatch(text):
        return np.nan
    if text.startswith("-"):
        return -_time(text[1:], order)
    if order == "ms" and text.count(":") == 1:
        minutes, seconds = text.split(":")
        return 60 * int(minutes) + _seconds(f"0:00:{seconds}")
    return _seconds(text)


def _seconds(text: str) -> float:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return np.nan
    hour, _, minute, second, half, sign, zone_hours, zone_minutes = match.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "p")
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return 3600 * hours + 60 * (int(minute) - zone) + float(second.replace(",", "."))


def _duration(cell: Any) -> float:
    """Text such as '2 days 03:00:00' is how pandas writes a duration to a file."""
    if isinstance(cell, _KINDS["duration"]) or re.search("[:a-z]", _text(cell)):
        try:
            return pd.Timedelta(cell) / pd.Timedelta(seconds=1)
        except (ValueError, OverflowError):
            pass
    return np.nan
