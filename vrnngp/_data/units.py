"""Draws in the user's units and columns. Works on NumPy and on traced JAX arrays."""

from typing import Any

import numpy as np

from vrnngp._data.encoding import Encoding, Variable


def terms(encoding: Encoding) -> list[str]:
    """Labels of beta: a numeric column's name, and name[level] for each level of a category."""
    return [label for variable in encoding.variables for label in variable_terms(variable)]


def variable_terms(variable: Variable) -> list[str]:
    if variable.levels is None:
        return [str(variable.name)]
    return [f"{variable.name}[{level}]" for level in variable.levels]


def range_units(encoding: Encoding) -> np.ndarray:
    """What turns a standardised range into each column's units. Categories have none."""
    return np.array([v.scale if v.levels is None else 1.0 for v in encoding.variables])


def to_user_units(encoding: Encoding, draws: dict[str, Any]) -> dict[str, Any]:
    """The model's parameters, with the draws' own leading axes.

    A shared range stays in standard deviations, since it spans columns of different units.
    """
    varies = np.array([variable.width > 0 for variable in encoding.variables], np.int8)
    source = np.maximum(np.cumsum(varies) - 1, 0)
    unit, center = encoding.target.scale, encoding.target.center[0]
    index, factors, offsets = _term_map(encoding)
    beta = unit * (draws["beta"][..., index] * factors).sum(-1)
    converted = {
        "active": draws["active"][..., source] * varies,
        "beta": beta,
        "sigma2": draws["sigma2"] * unit * unit,
        "gamma": draws["gamma"],
        "rho": draws["rho"],
        "intercept": center + unit * draws["intercept"] - beta @ offsets,
    }
    if "tau" in draws:
        converted["rho"] = draws["rho"][..., source] * (varies * range_units(encoding))
        converted["tau"] = draws["tau"]
    if "roughness" in draws:
        converted["roughness"] = draws["roughness"]
    return converted


def _term_map(encoding: Encoding) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each term: the encoded columns it draws on, their factors, and its column's mean."""
    count, most = len(terms(encoding)), max(variable.width for variable in encoding.variables)
    index, factors, offsets = np.zeros((count, most), int), np.zeros((count, most)), np.zeros(count)
    term = column = 0
    for variable in encoding.variables:
        rows, width = slice(term, term + len(variable_terms(variable))), variable.width
        index[rows, :width] = column + np.arange(width)
        if width and variable.levels is None:
            factors[term, 0], offsets[term] = 1 / variable.scale, variable.center[0]
        elif width:
            factors[rows, :width] = variable.corners
        term, column = rows.stop, column + width
    return index, factors, offsets
