"""The rows that are fitted: what every step after reading takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from vrnngp._data.completion import Completer
from vrnngp._data.encoding import Encoding, Rows
from vrnngp._data.given.target import Target
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Note

_OF_EACH_ROW = "X", "y", "rows", "labels", "adjust", "group", "time", "weight", "gap_noise"


@dataclass(frozen=True)
class Table:
    """The rows that are fitted, in the user's order."""

    encoding: Encoding
    X: np.ndarray
    y: np.ndarray  # measurements standardised, classes as 0, 1, ..., and counts as they are
    rows: np.ndarray  # their positions in the user's table
    order: np.ndarray  # the fixed shuffle in which the NNGP conditions on them
    notes: tuple[Note, ...]  # what was left out, or deserves a look
    labels: pd.Index  # their labels in the user's table
    adjust: np.ndarray  # the encoded adjusters, shape (rows, 0) if there are none
    group: np.ndarray | None  # (rows, factors): positions in each factor's levels
    time: np.ndarray | None  # standardised
    weight: np.ndarray | None  # with mean 1
    gap_noise: np.ndarray | None = None  # in proportion to the variance that a row's gaps add
    response: Response | None = None  # where y does not say all

    @property
    def recorded(self) -> Response:
        return Response.exact(self.y) if self.response is None else self.response

    @property
    def offset(self) -> np.ndarray | None:
        """None without exposures."""
        return None if self.encoding.exposure is None else self.recorded.offset

    @cached_property
    def place(self) -> np.ndarray | None:
        return self.encoding.places(self.adjust, self.gaps) if self.encoding.location else None

    @property
    def shares_noise(self) -> bool:
        return any(role is not None for role in (self.group, self.time, self.place))

    def as_rows(self) -> Rows:
        terms = self.group, self.time, self.weight, self.gap_noise, self.offset, self.place
        return Rows(self.X, self.adjust, *terms)

    def block(self, position: int) -> np.ndarray:
        """The encoded columns of one of the encoding's inputs."""
        columns, width = self.encoding.columns_of(position), self.X.shape[1]
        if position < len(self.encoding.variables):
            return self.X[:, columns]
        return self.adjust[:, columns.start - width : columns.stop - width]

    def beyond(self, rows: Rows) -> np.ndarray:
        """How far new numbers lie outside the fitted ones, in sds. Shape (rows, inputs)."""
        (low, high), new = self._ranges, np.hstack([rows.X, rows.adjust])
        inputs, found = self.encoding.inputs, np.zeros((len(new), len(self.encoding.inputs)))
        plain = [j for j, v in enumerate(inputs) if v.width and not (v.levels or v.cyclic)]
        first = self.encoding.column_input.searchsorted(plain)
        found[:, plain] = abs(new[:, first] - new[:, first].clip(low[first], high[first]))
        return found

    @cached_property
    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        X, adjust = self.X, self.adjust
        return np.append(X.min(0), adjust.min(0)), np.append(X.max(0), adjust.max(0))

    @cached_property
    def gaps(self) -> np.ndarray:
        """Which cells were missing, shape (rows, inputs)."""
        inputs = self.encoding.inputs
        return np.array([v.gaps(self.block(j)) for j, v in enumerate(inputs)]).T

    @cached_property
    def completer(self) -> Completer:
        blocks = [self.block(j) for j in range(len(self.encoding.inputs))]
        return Completer(self.encoding, blocks, self.gaps)

    def with_target(self, outcome: str, target: Target) -> Self:
        """The same rows with this target, which keeps the codes for "missing" of the one before."""
        encoding = replace(
            self.encoding,
            target=replace(target.variable, sentinels=self.encoding.target.sentinels),
            outcome=outcome,
            classes=target.classes,
            positive=target.positive,
            facts=target.facts,
        )
        return replace(self, encoding=encoding, y=target.y, response=target.response)

    def take(self, keep: np.ndarray) -> Self:
        """The rows of a mask, in the same shuffle."""
        each = {name: v[keep] for name in _OF_EACH_ROW if (v := getattr(self, name)) is not None}
        response = self.response and self.response.take(keep)
        order = np.argsort(np.argsort(self.order)[keep])
        return replace(self, **each, response=response, order=order)
