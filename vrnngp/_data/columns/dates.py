"""Dates, times of day and durations as numbers, from their own types or from text."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import each_cell

UNITS = {"date": "days since 1970", "time": "hours", "duration": "days"}
_DAY = 86400
_MOST_DAYS = 3e6  # from 1970, which is past the year 9999
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_ORDERED_FORMS = {
    "dmy": ["%d-%m-%Y", "%d-%m-%y"],
    "mdy": ["%m-%d-%Y", "%m-%d-%y"],
    "ymd": ["%y-%m-%d"],
}
_PLAIN_FORMS = ["%Y-%m-%d", "%Y-%m", "%m-%Y"]  # which can be read in one way only
_NAMED_FORMS = ["%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%b-%d-%y", "%Y-%b-%d", "%b-%Y", "%b-%y"]
_PLAIN_FORMS += [form.replace("%b", month) for month in ("%b", "%B") for form in _NAMED_FORMS]
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<day>\d{1,4}([-/.])\d\d?\2\d{1,4}|\d{4}[-/]\d\d|\d\d?[-/.](?:19|20)\d\d"  # in digits
    r"|\d{1,4}\.?[-/ ]?[a-z]{3,9}\.?[-/ ]?\d{1,4}"  # with the month's name between them
    r"|[a-z]{3,9}\.?(?:[-/ ]\d\d?\.?,?[-/ ]\d{2,4}|[- ]\d{4}|-\d\d))"  # or before them
    r"(?:(?:t|,? (?:at )?)(?P<clock>\d.*))?"
)
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th)\b|(?<=\bsep)t\b")
_ORDERED = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?!\d)")
_CLOCK = re.compile(
    r"(\d{1,2}|\d+(?=:\d\d:))(?:([:.])([0-5]\d)(?:\2([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?"
)
_TIME = re.compile(r"-?(?:\d{1,2}|\d{3,6}(?=:\d\d:)):\d\d(?!\d).*|\d{1,2}\.\d\d\.\d\d")
_DURATIONS = datetime.timedelta | np.timedelta64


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
    # 1.2021 is a month only among such as 01.2021.
    texts = ["" if re.fullmatch(r"\d\.\d+", text) else text for text in map(_text, sample)]
    dates = np.isfinite(_dates(texts, *_FIRST))
    times = np.fmin([_time(t, "hm") for t in texts], [_time(t, "ms") for t in texts])
    durations = np.array([isinstance(cell, _DURATIONS) for cell in sample], bool)
    if 2 * (dates | np.isfinite(times) | durations).sum() <= len(sample):
        return None
    clocks = np.isfinite(times) & [":" in text for text in texts]
    if (np.isfinite(times) & ~clocks).any():  # 18.00.00 is a time, and 18.03.04 a date
        return "time" if (times < _DAY).sum() > np.isfinite(_dates(texts, "dmy")).sum() else "date"
    counts = {"date": dates.sum(), "time": clocks.sum(), "duration": durations.sum()}
    return max(counts, key=counts.__getitem__)


def read(given: pd.Series, calendar: Calendar) -> tuple[np.ndarray, Calendar]:
    """Numbers, with NaN for cells that cannot be read, and how they were read."""
    if given.dtype.kind in "mM":
        numbers = (
            _days(in_utc(given)) if kind_of(given) == calendar.kind else np.full(len(given), np.nan)
        )
    elif calendar.kind == "duration":
        numbers = each_cell(given, _duration, float)
    else:
        positions, distinct = pd.factorize(each_cell(given, _text, object))
        texts = distinct.tolist()
        if calendar.kind == "date":
            order = calendar.order or _date_order(texts, given.name)
            numbers = _dates(texts, order or "dmy")[positions]
        else:
            order = calendar.order or _clock_order(texts)
            numbers = np.array([_time(text, order) for text in texts])[positions] / 3600
        calendar = replace(calendar, order=order)
    numbers[np.abs(numbers) > _MOST_DAYS] = np.nan
    found = numbers[np.isfinite(numbers)]
    span = (float(found.min()), float(found.max())) if len(found) else calendar.span
    return numbers, replace(calendar, span=span)


def in_utc(given: pd.Series) -> np.ndarray:
    """Dates or durations in NumPy's types, which can show any value."""
    return (given.dt.tz_convert(None) if getattr(given.dtype, "tz", None) else given).to_numpy()


def _days(values: np.ndarray) -> np.ndarray:
    """Of NumPy's dates or durations, which a conversion to another unit could overflow."""
    tick = np.ones((), f"timedelta64[{np.datetime_data(values.dtype)[0]}]")
    ticks_a_day = np.timedelta64(1, "D") / tick
    return np.where(np.isnat(values), np.nan, values.astype(np.int64) / ticks_a_day)


def _text(cell: object) -> str:
    """In lower case. Dates and times that come as objects are written out, and others are empty."""
    if isinstance(cell, str):
        return " ".join(cell.lower().replace("\u2212", "-").split())
    if isinstance(cell, pd.Period):
        return str(cell.start_time)
    return (
        str(cell).lower() if isinstance(cell, datetime.date | datetime.time | np.datetime64) else ""
    )


def _dates(texts: list[str], *orders: str) -> np.ndarray:
    """Days since 1970 by the first form that fits, in UTC where the text has a time zone."""
    stamps = [_STAMP.fullmatch(text) or _STAMP.fullmatch(_FILLERS.sub("", text)) for text in texts]
    positions, written = pd.factorize(np.array([s["day"] if s else "" for s in stamps], object))
    fields = np.array(
        ["-".join(re.findall(r"\d+|[a-z]+", _FILLERS.sub("", day))) for day in written], object
    )
    days = np.full(len(fields), np.nan)
    for form in [*(form for order in orders for form in _ORDERED_FORMS[order]), *_PLAIN_FORMS]:
        if (left := np.isnan(days) & (fields != "")).any():
            days[left] = _days(
                pd.to_datetime(fields[left], format=form, errors="coerce").to_numpy()
            )
    seconds = [_seconds(s["clock"]) if s and s["clock"] else 0 for s in stamps]
    return days[positions] + np.divide(seconds, _DAY)


def _date_order(texts: list[str], column: object) -> str | None:
    """The order under which the most cells are dates. With dots, the day precedes the month."""
    days = sorted({match[0] for match in map(_ORDERED.match, texts) if match})
    if not days:
        return None
    read_as = {order: _dates(days, order) for order in _FIRST}
    valid = {order: np.isfinite(values).sum() for order, values in read_as.items()}
    best = [order for order in read_as if valid[order] == max(valid.values())]
    if len(best) == 1 or not max(valid.values()):
        return best[0]
    spans = {order: np.nanmax(read_as[order]) - np.nanmin(read_as[order]) for order in best}
    if min(spans, key=spans.__getitem__) == "ymd":
        if spans[best[0]] > max(4 * spans["ymd"], 20 * 365):  # days were taken for years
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
        f"Column {column!r} holds dates such as {days[differing[0]]!r}, which are ambiguous: "
        f"none shows whether the {_FIRST[best[0]]} or the {_FIRST[rival]} comes first. Write them "
        "as 2024-01-31, or convert the column with pandas.to_datetime."
    )


def _clock_order(texts: list[str]) -> str:
    """59:30 is minutes and seconds if it stands beside 1:02:10."""
    parts = [text.split(":") for text in texts if _TIME.fullmatch(text)]
    long = any(len(part) == 2 and abs(int(part[0])) > 24 for part in parts)
    fraction = any(len(part) == 2 and re.fullmatch(r"\d\d[.,]\d+", part[1]) for part in parts)
    return "ms" if fraction or (long and any(len(part) == 3 for part in parts)) else "hm"


def _time(text: str, order: str) -> float:
    """Seconds. Unlike pandas' times, these may be negative or run past a day."""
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


def _duration(cell: object) -> float:
    """Days. Text such as '2 days 03:00:00' is how pandas writes a duration to a file."""
    if isinstance(cell, _DURATIONS) or (isinstance(cell, str) and re.search("[:a-zA-Z]", cell)):
        with suppress(ValueError, OverflowError):
            return pd.Timedelta(cell) / pd.Timedelta(days=1)
    return np.nan
