"""Batches of rows that are independent given all others, for Gibbs passes under the NNGP.

Two rows are tied if they stand in the same conditional. An entry is a row's place in one
conditional, numbered along the flattened (rows, m + 1) array of each row's neighbours and itself.
"""

from typing import NamedTuple

import numpy as np
from jax import Array


class Batches(NamedTuple):
    """A batch is a stretch of ``rows``, and the matching stretch of ``entries``."""

    rows: Array  # in the order of their colour
    entries: Array  # in the order of their row there
    owners: Array  # for each entry, that row's position in ``rows``
    starts: Array  # (room, 2): where each batch begins in rows and in entries
    used: Array  # how many batches there are
    row_places: Array  # 0, 1, ...: as many as a batch has room for
    entry_places: Array


def make_batches(neighbors: np.ndarray, num_rows: int) -> Batches:
    padded, size = len(neighbors), neighbors.shape[1] + 1
    members = np.column_stack([neighbors, np.arange(padded)])[:num_rows].ravel()
    entries = np.flatnonzero(members >= 0)
    entries = entries[np.argsort(members[entries], kind="stable")]
    degrees = np.bincount(members[entries])
    colours = _colours(entries // size, degrees)

    rows = np.argsort(colours, kind="stable")
    owners = np.argsort(rows)[members[entries]]
    order = np.argsort(owners, kind="stable")
    before = np.append(0, np.cumsum(degrees[rows]))
    colour_ends = np.searchsorted(colours[rows], colours[rows], side="right")
    most_entries = _power_of_two(max(degrees.max(), min(padded, 1024), padded // 64))
    most_rows, cuts = max(1, most_entries // size), [0]
    while (low := cuts[-1]) < num_rows:
        fitting = np.searchsorted(before, before[low] + most_entries, side="right") - 1
        cuts.append(min(low + most_rows, colour_ends[low], fitting))
    starts = np.column_stack([cuts, before[cuts]])

    def filled(values: np.ndarray, length: int) -> np.ndarray:
        return np.pad(values, [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1))

    arrays = (
        filled(rows, padded + most_rows),
        filled(entries[order], padded * size + most_entries),
        filled(owners[order], padded * size + most_entries),
        filled(starts, _power_of_two(max(len(starts), 1024))),
        len(starts) - 1,
        np.arange(most_rows),
        np.arange(most_entries),
    )
    return Batches(*(np.asarray(a, np.int32) for a in arrays))  # type: ignore[arg-type]


def _colours(conditionals: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Give each row the first colour that none of its conditionals holds, as a bit, yet."""
    held, colours, low = [0] * len(degrees), [], 0
    for high in np.cumsum(degrees).tolist():
        own, taken = conditionals[low:high].tolist(), 0
        for k in own:
            taken |= held[k]
        bit = ~taken & (taken + 1)
        for k in own:
            held[k] |= bit
        colours.append(bit.bit_length())
        low = high
    return np.array(colours)


def _power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()
