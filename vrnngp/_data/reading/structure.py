"""What the user states of single columns: coordinates, slopes that vary, and directions."""

from collections.abc import Iterable
from dataclasses import replace

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding
from vrnngp._data.given.settings import DIRECTIONS, TableSettings
from vrnngp._support.messages import Setting


def with_structure(encoding: Encoding, settings: TableSettings) -> Encoding:
    """Raises an error for a column that cannot play the part that it is given."""
    directions = dict(settings.monotone)
    location = _numbers(encoding, settings.location, "location")
    varying = _numbers(encoding, settings.varying, "varying")
    monotone = _numbers(encoding, directions, "monotone")
    if location and len(location) not in (2, 3):
        raise ValueError(
            f"{Setting('location')} needs two or three columns of coordinates, not "
            f"{len(location)}. For positions along one line, set {Setting('time')}."
        )
    if varying and not encoding.factors:
        raise ValueError(
            f"{Setting('varying')} needs {Setting('groups')}, between which the slopes differ."
        )
    for name in monotone:
        if name in varying or name not in encoding.names:
            why = "whose slope varies between groups" if name in varying else "no candidate"
            raise ValueError(f"{Setting('monotone')} names {name!r}, {why}.")
    signs = tuple(zip(monotone, map(DIRECTIONS.__getitem__, directions.values()), strict=True))
    return replace(encoding, location=location, varying=varying, monotone=signs)


def _numbers(encoding: Encoding, given: Iterable[Name], keyword: str) -> tuple[Name, ...]:
    names = [encoding.columns[j] for j in locate(given, encoding.columns, keyword)]
    inputs = {variable.name: variable for variable in encoding.inputs}
    for name in names:
        if fault := " twice" if names.count(name) > 1 else _fault(inputs.get(name), keyword):
            raise ValueError(f"{Setting(keyword)} names {name!r}{fault}.")
    return tuple(names)


def _fault(variable: Variable | None, keyword: str) -> str:
    if variable is None:
        return ", which describes the noise or the target, and is no input"
    if variable.width == 0:
        return ", which is constant"
    if variable.levels is not None and (keyword != "varying" or variable.width > 1):
        return ", which holds labels. It needs a column of numbers"
    if variable.cyclic or (variable.cycles and keyword == "monotone"):
        return f", which has cycles. To go without them, give it 0 in {Setting('cyclic')}"
    return ""
