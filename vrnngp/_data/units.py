"""Draws in the user's units and columns. Works on NumPy and on traced JAX arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vrnngp._data.columns.gaps import GAP_LEVEL
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import Encoding

Draws = dict[str, Any]  # of NumPy's arrays or of JAX's
_UNITLESS = ("tau", "bend", "roughness", "warp", "outlier_weights", "cuts", "gap_ratio")


def terms(variables: Sequence[Variable]) -> list[str]:
    """Labels of slopes: a numeric column's name, and name[level] for a level, gaps or a wave."""
    return [label for variable in variables for label in variable_terms(variable)]


def variable_terms(variable: Variable) -> list[str]:
    if variable.levels is None:
        waves = range(sum(cycle.count for cycle in variable.cycles))
        further = *[GAP_LEVEL] * variable.gappy, *(f"wave {k + 1}" for k in waves)
        return [str(variable.name), *(f"{variable.name}[{part}]" for part in further)]
    return [f"{variable.name}[{level}]" for level in variable.levels]


def range_units(encoding: Encoding) -> np.ndarray:
    """What turns a standardised range into each column's units. Labels and cycles have none."""
    return np.array(
        [_unit(v) if v.levels is None and not v.cyclic else 1.0 for v in encoding.variables]
    )


def to_user_units(encoding: Encoding, draws: Draws) -> Draws:
    """The model's parameters, with the draws' own leading axes.

    A shared range stays in standard deviations, since it spans columns of different units. The
    slope and range of a transformed column are those at its median. The target's units are those
    of its logarithm under target_transform="log", and the latent response's if it is binary.
    """
    varies = np.array([variable.width > 0 for variable in encoding.variables], np.int32)
    source = np.maximum(np.cumsum(varies) - 1, 0)
    unit, center = encoding.target.scale, encoding.target.center[0]
    beta, shift = slopes(encoding.variables, draws["beta"], unit)
    converted = {
        "active": draws["active"][..., source] * varies,
        "beta": beta,
        "sigma2": draws["sigma2"] * unit * unit,
        "gamma": draws["gamma"],
        "rho": draws["rho"],
        "intercept": center + unit * draws["intercept"] - shift,
    }
    if "curved" in draws:
        converted["rho"] = draws["rho"][..., source] * (varies * range_units(encoding))
        converted["curved"] = draws["curved"][..., source] * varies
    if any(variable.width for variable in encoding.adjusters):
        converted["adjust_beta"], shift = slopes(encoding.adjusters, draws["adjust_beta"], unit)
        converted["intercept"] = converted["intercept"] - shift
    shares = [name for name in draws if name.endswith("_share")]
    return converted | {name: draws[name] for name in (*_UNITLESS, *shares) if name in draws}


def slopes(variables: Sequence[Variable], beta: Any, unit: float) -> tuple[Any, Any]:
    """The coefficient of each of the `terms`, and what their centring adds to the intercept."""
    index, factors, offsets = _term_map(variables)
    converted = unit * (beta[..., index] * factors).sum(-1)
    return converted, converted @ offsets


def _unit(variable: Variable) -> float:
    return 1 / variable.slope if variable.transformed else variable.scale


def _term_map(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each term: the encoded columns it draws on, their factors, and its column's mean."""
    count, most = len(terms(variables)), max(variable.width for variable in variables)
    index, factors, offsets = np.zeros((count, most), int), np.zeros((count, most)), np.zeros(count)
    term = column = 0
    for variable in variables:
        rows, width = slice(term, term + len(variable_terms(variable))), variable.width
        index[rows, :width] = column + np.arange(width)
        if width and variable.levels is None:
            factors[rows, :width] = np.diag([variable.slope, *[1] * (width - 1)])
            offsets[rows] = variable.origin, *variable.center[1:]
        elif width:
            factors[rows, :width] = variable.corners
        term, column = rows.stop, column + width
    return index, factors, offsets
