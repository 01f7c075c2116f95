"""Shapley values of a function, by walks from a background row to the row to explain.

A walk changes one input at a time, and credits each with the step that it causes. The mean over
orders and backgrounds is the Shapley value (Strumbelj and Kononenko 2014). Every order is also
walked in reverse, which is exact for terms of up to two inputs.
"""

from collections.abc import Callable

import numpy as np

_POINTS = 2**15  # that are evaluated at once


def walks(
    function: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    background: np.ndarray,
    owner: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each input's mean step, shape (points, inputs). ``owner`` numbers each column's input.

    All points share the orders, so a point's result does not depend on the other points.
    """
    k, width = owner.max() + 1, len(owner)
    turns = rng.permuted(np.tile(np.arange(k), (len(background), 1)), axis=1)
    turns, background = np.vstack([turns, k - 1 - turns]), np.tile(background, (2, 1))
    changed = turns[:, None, owner] < np.arange(1, k)[:, None]  # (walks, inner stops, columns)
    starts, size = function(background), max(_POINTS // (len(turns) * k), 1)
    result = np.empty((len(points), k))
    for low in range(0, len(points), size):
        some = points[low : low + size]
        stops = np.where(changed, some[:, None, None], background[:, None]).reshape(-1, width)
        ends, inner = np.split(function(np.vstack([some, stops])), [len(some)])
        values = np.empty((len(some), len(turns), k + 1))
        values[..., 0], values[..., -1] = starts, ends[:, None]
        values[..., 1:-1] = inner.reshape(len(some), len(turns), k - 1)
        result[low : low + size] = np.take_along_axis(np.diff(values), turns[None], 2).mean(1)
    return result
