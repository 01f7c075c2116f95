"""Numbers with a unit or a currency sign, such as "12 kg" and "-$5"."""

import re

from vrnngp._data.files.numerals import is_missing, looks_numeric

_CURRENCY = (
    r"[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20c0\uffe0\uffe1\uffe5\uffe6]"
    r"|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|AUD|CAD|SEK|NOK|DKK|PLN|BRL|Rs\.?|kr\.?|zł|Kč"
)
_SIMPLE_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:m|g|s|[lL]|mol|Pa|bar|Hz|Wh?|J|N|V|eV|cal|Ω|Gy|Sv|Bq)|[nuµμmk][AMS]"
    r"|[°º] ?[CFK]?|deg ?[CF]?|[%‰℃℉Å\u3380-\u33df]|[kKMGT]B|dBA?|pp[mbt]|psi|atm|mmHg|[rb]pm"
    r"|mp[hg]|kph|hp|I?U|lbs?|oz|ft|in|mi|ha|cc|t|h|hrs?|min|sec|d|yrs?|Kg|KG|rad"
    r"|(?i:(?:year|month|week|day|hour|minute|second|unit|count|degree|met(?:er|re)|gram)s?"
    r"|percent|pcs|inch(?:es)?)|[元円원岁歳年天日米克度个個人])(?:\^?-?[1-3]|⁻?[¹²³])?"
)
_COMPOUND = re.compile(r"[/·*]")
_ONE_UNIT = re.compile(rf"{_CURRENCY}|{_SIMPLE_UNIT}|[NW]m|Ah|mAh")
_BEFORE = re.compile(rf"([-+\u2212(]?)\s?({_CURRENCY})\s*([-+\u2212(]?[\d.,].*)")
_ATTACHED = re.compile(r"(?!(?:19|20)\d0s)(.*?[\d.)])([^\d\s.,'\u2019()+:-]\S*(?: [CF])?)")
_SPACED = re.compile(r"(.*?[\d.)])\s+([^\d\s.,(+\u2013\u2212±<>=&:-].{0,15})")
_CALENDAR = re.compile(
    r"([ap]\.?m\.?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?)(\W.*)?", re.I
)
_CAPITAL_UNITS = frozenset("KCFAM")
_SPELLINGS = {"\u03bc": "\u00b5", "º": "°", "° ": "°", "℃": "°C", "^2": "²", "^3": "³"}


def looks_like_unit(text: str) -> bool:
    """Whether a cell could be a column's unit: a known one, or anything in brackets."""
    return bool(re.fullmatch(r"\[.*\]|\(.*\)", text)) or _is_unit(text) or text in _CAPITAL_UNITS


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number, as it is written, and its unit. None if the cell is anything else."""
    if match := _BEFORE.fullmatch(cell):
        number, unit = match[1] + match[3], match[2]
    elif match := _unit_after(cell):
        number, unit = match.groups()
    else:
        return None
    return (number, _plain(unit)) if unit != "%" and looks_numeric(number) else None


def stated_unit(cell: str) -> str:
    """Of a cell under a column's name. Below a % there, 50 stays 50, so that is not "%"."""
    unit = cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\(.*\)", cell) else cell
    return "" if is_missing(unit) or unit == "1" else _plain("percent" if unit == "%" else unit)


def _unit_after(cell: str) -> re.Match[str] | None:
    """Any word after a space. Without one it must be a known unit: "3kg", but not "3A"."""
    if (match := _ATTACHED.fullmatch(cell)) and _is_unit(match[2]):
        return match
    match = _SPACED.fullmatch(cell)
    return match if match and not _CALENDAR.fullmatch(match[2]) else None


def _is_unit(text: str) -> bool:
    """A known unit, perhaps per something else."""
    first, *others = _COMPOUND.split(text)
    if first in ("", "1"):
        return bool(others) and all(map(_ONE_UNIT.fullmatch, others))
    return bool(_ONE_UNIT.fullmatch(first)) and all(others) and text.lower() != "n/a"


def _plain(unit: str) -> str:
    """So that "1 day" and "2 days" agree, and the ways to write micro, degrees and powers."""
    for other, usual in _SPELLINGS.items():
        unit = unit.replace(other, usual)
    return unit[:-1] if len(unit) > 2 and unit.isalpha() and unit.endswith("s") else unit
