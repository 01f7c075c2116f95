"""Variables that can never be active, which bring a table to a standard number of columns.

Compiling the sweep takes longer than sampling a small table, so such tables share one program.
The padding is added before the warm start, and taken off all that leaves the sampler.
"""

from typing import Any

import numpy as np

from vrnngp._data.encoding import Encoding
from vrnngp._model.data import Data, Members, padded_length
from vrnngp._sampler.problem import Problem

_COLUMNS = 192, 384, 768
_MOST_ROWS = 5120  # beyond, the zeros would cost more than compiling
_NUM_PARTNERS = 8


def standard_columns(data: Data) -> int:
    """0 where a table is better left as it is."""
    roomy = [count for count in _COLUMNS if count > len(data.variable)]
    return min(roomy, default=0) if data.num_rows <= _MOST_ROWS else 0


def padded(problem: Problem, count: int) -> Problem:
    """With this many columns, and as many variables. Its start is left as it is."""
    if not count:
        return problem
    data, prior, controls, start = problem

    def longer(values: Any, *shape: int, fill: float = 0) -> Any:
        more = [(0, new - old) for new, old in zip(shape, values.shape, strict=True)]
        return np.pad(values, more, constant_values=fill)

    variable: Any = np.append(data.variable, np.arange(len(data.variable), count, dtype=np.int32))
    data = data._replace(columns=longer(data.columns, count, len(data.y)), variable=variable)
    own = np.arange(len(prior.group), count, dtype=np.int32)
    prior = prior._replace(
        log_size=longer(prior.log_size, count + 1, fill=-np.inf),
        weights=longer(prior.weights, count),
        forced=longer(prior.forced, count),
        group=np.append(prior.group, own),  # type: ignore[arg-type]
        log_within=longer(prior.log_within, count),
    )
    controls = controls._replace(
        proposal_weights=longer(controls.proposal_weights, count),
        partners=longer(controls.partners, count, _NUM_PARTNERS),
        partner_weights=longer(controls.partner_weights, count, _NUM_PARTNERS),
    )
    return Problem(data, prior, controls, start)


def unpadded(problem: Problem) -> Problem:
    """What results read of a problem, for the real variables and with few rows of padding."""
    data, _, controls, start = problem
    n, d = int(data.num_rows), int(data.num_variables)
    real = data.variable < d
    rows = min(max(padded_length(n), int(start.sizes.rank)), len(data.y))
    data = data._replace(columns=data.columns[real], variable=data.variable[real])
    modes = start.modes._replace(members=Members(*(part[:, :d] for part in start.modes.members)))
    return problem._replace(
        data=data.head(n, rows)._replace(neighbors=data.neighbors[:rows]),
        controls=controls._replace(proposal_weights=controls.proposal_weights[:d]),
        start=start._replace(modes=modes, neighbor_weights=start.neighbor_weights[:d]),
    )


def unpadded_draws(encoding: Encoding, draws: dict[str, Any]) -> dict[str, Any]:
    d = len(encoding.candidates)
    lengths = dict.fromkeys(["active", "curved", "inclusion"], d)
    lengths["beta"] = len(encoding.column_variable)
    if draws["rho"].shape == draws["active"].shape:
        lengths["rho"] = d
    return draws | {
        name: draws[name][..., :n].copy() for name, n in lengths.items() if name in draws
    }
