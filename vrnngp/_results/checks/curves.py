"""The check for a curve in a column that the model has left out.

The kernel is a product, so a curve in one more column lets all other curves vary with it. Without
bends, that can cost more than the lots tell of a column that is set once a lot.
"""

import numpy as np
import pandas as pd

from vrnngp._results.checks.evidence import Check, Evidence, normal_scores

_PLAIN = 5.0  # standard errors; weaker signs are the sampler's to weigh
_MOST_COLUMNS = 200


def missed_curve(evidence: Evidence, suspects: pd.Series) -> Check | None:
    """The largest score of an unselected column's square, with its error taken over groups."""
    table, encoding = evidence.table, evidence.table.encoding
    if table.group is None:
        return None
    pull = ((evidence.latent - evidence.mean) / evidence.variance).mean(0)
    numbers = {encoding.names[j] for j in encoding.candidates if not encoding.variables[j].levels}
    scores = {}
    for name in suspects[suspects <= 0.5].nlargest(_MOST_COLUMNS).index:
        if name in numbers:
            square = normal_scores(evidence.column(name)) ** 2
            sums = np.bincount(table.group[:, 0], pull * (square - square.mean()))
            scores[name] = abs(sums.sum()) / max(np.linalg.norm(sums), 1e-300)
    if (score := float(max(scores.values(), default=0))) < _PLAIN:
        return Check("missed_curve", score)
    return Check(
        "missed_curve",
        score,
        f"The errors follow a curve in {max(scores, key=scores.__getitem__)!r}, which was not "
        "selected and is probably a driver. Add its squared distance from its mean as a column.",
    )
