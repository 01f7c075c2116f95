"""What the table says of each row's target."""

from typing import Any, NamedTuple, Self


class Response(NamedTuple):
    """The target lies between two bounds, in the units of the table's y. NumPy's or JAX's.

    They are equal where it was recorded exactly, and infinite at an open end. A class or a count
    is exact here, and its `Observation` turns it into an interval.
    """

    lower: Any
    upper: Any
    offset: Any  # the log of the row's exposure against the typical one, or 0

    @classmethod
    def exact(cls, y: Any) -> Self:
        return cls(y, y, 0 * y)

    def take(self, index: Any) -> Self:
        return type(self)(*(part[index] for part in self))
