"""The check that an `adjust_for` column only shifts the target, as the model assumes."""

import numpy as np
from scipy.special import ndtri

from vrnngp._data.columns.frames import Name
from vrnngp._results.checks.evidence import LEVEL, Check, Evidence, normal_scores
from vrnngp._support.messages import Message, Setting

_MATTERS = 0.1  # a correlation with the residuals
_MOST_COLUMNS, _MOST_TERMS, _MOST_ROWS = 50, 30, 20_000


def changed_effects(evidence: Evidence) -> Check | None:
    """The residuals' largest correlation with the product of an adjuster and a column.

    Unselected columns count too, since effects of opposite sign cancel. So does the fitted
    signal as a whole, which shows many small changes at once (Tukey 1949).
    """
    table, encoding = evidence.table, evidence.table.encoding
    rows = table.order[:_MOST_ROWS]
    if not (terms := _terms(evidence, rows)):
        return None
    likeliest = evidence.probabilities.iloc[encoding.candidates].nlargest(_MOST_COLUMNS).index
    labels, columns = ["the drivers"], [normal_scores(_signal(evidence)[rows])]
    for name in likeliest:
        for column in _scores(evidence, encoding.names.index(name), rows):
            labels.append(repr(name))
            columns.append(column)
    errors = normal_scores(evidence.latent_residuals[rows])
    tests = [[_product(errors, term, column) for column in columns] for _, term in terms]
    sizes, scores = np.abs(np.moveaxis(np.array(tests), -1, 0))
    clear = (scores > -ndtri(LEVEL / 2 / scores.size)) & (sizes > _MATTERS)
    if not clear.any():
        return Check("adjusters", float(sizes.max()))
    worst, which = np.unravel_index(np.argmax(scores * clear), scores.shape)
    name = terms[worst][0]
    advice = Message(
        f"The effect of {labels[which]} changes with {name!r}, but the model lets {name!r} only "
        "shift the target. Effects are then averages, and drivers may be missed. Take it out of ",
        Message(Setting("adjust_for"), " and set ", Setting("always_include", [name]), "."),
    )
    return Check("adjusters", float(sizes[worst, which]), advice)


def _terms(evidence: Evidence, rows: np.ndarray) -> list[tuple[Name, np.ndarray]]:
    encoding = evidence.table.encoding
    positions = range(len(encoding.variables), len(encoding.variables) + len(encoding.adjusters))
    stated = (j for j in positions if encoding.input_names[j] not in encoding.location)
    found = [(encoding.input_names[j], s) for j in stated for s in _scores(evidence, j, rows)]
    return found[:_MOST_TERMS]


def _scores(evidence: Evidence, position: int, rows: np.ndarray) -> list[np.ndarray]:
    """A number's normal scores, or the indicators of a category's commonest levels."""
    variable, block = evidence.table.encoding.inputs[position], evidence.table.block(position)[rows]
    if variable.levels is None or variable.width < 2:
        return [normal_scores(column) for column in block.T[:1]]
    codes, counts = np.unique(variable.decode(block), return_inverse=True, return_counts=True)[1:]
    return [normal_scores(1.0 * (codes == code)) for code in np.argsort(-counts)[:5]]


def _signal(evidence: Evidence) -> np.ndarray:
    """The prediction, less what a line in the adjusters explains of it."""
    return _beyond(evidence.mean.mean(0), *evidence.table.adjust.T)


def _product(errors: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The correlation, and a score that is standard normal also where the spread is uneven."""
    both = _beyond(np.column_stack([errors, first * second]), first, second)
    terms, squares = both.prod(1), (both**2).sum(0)
    if squares.min() < 1e-9:
        return 0.0, 0.0
    return terms.sum() / np.sqrt(squares.prod()), terms.sum() / np.linalg.norm(terms)


def _beyond(values: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    design = np.column_stack([np.ones(len(values)), *columns])
    return values - design @ np.linalg.lstsq(design, values)[0]
