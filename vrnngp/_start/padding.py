"""Rows that count for nothing and variables that can never be active, for a standard shape.

Compiling the sweep takes longer than sampling a small table, so such tables share one program.
The padding is taken off all that leaves the sampler.
"""

from typing import Any

import numpy as np

from vrnngp._model.data import Data, padded_length
from vrnngp._model.priors import SetPrior
from vrnngp._model.terms.index import FIRST_COLUMN, TermIndex
from vrnngp._model.terms.prior import TermPrior
from vrnngp._sampler.problem import Controls, Position

_COLUMNS = 192, 384, 768
_ROWS = 640, 1280, 2560, 5120  # beyond, the zeros would cost more than compiling
_SHORT = 256
_SLOTS = np.array([16, 24, 32, 48, 72, 104, 144, 216, 324, 486])
NUM_PARTNERS = 8


def standard_columns(columns: int, rows: int) -> int:
    """The number of columns and of variables with the padding, or 0 for a table without any."""
    roomy = [count for count in _COLUMNS if count > columns]
    return min(roomy, default=0) if rows <= _ROWS[-1] else 0


def standard_rows(n: int, independent: bool, exact: bool) -> int:
    """Independent rows skip most of their padding, so their steps are coarse.

    A response that is not ``exact`` is dear in every row, so it has a shorter step too.
    """
    roomy = [rows for rows in (*[_SHORT] * (not exact), *_ROWS) if rows >= n and independent]
    return min(roomy, default=padded_length(n, coarse=n <= _ROWS[-1]))


def slots_for(terms: float) -> int:
    return int(_SLOTS[_SLOTS.searchsorted(1.3 * terms + 5).clip(max=len(_SLOTS) - 1)])


def num_features(count: int, num_tables: int) -> int:
    return FIRST_COLUMN + count * (1 + num_tables)


def longer(values: Any, *shape: int, fill: float = 0) -> Any:
    more = [(0, new - old) for new, old in zip(shape, values.shape, strict=False)]
    return np.pad(values, more + [(0, 0)] * (values.ndim - len(shape)), constant_values=fill)


def with_variables(
    data: Data, prior: SetPrior, controls: Controls, count: int
) -> tuple[Data, SetPrior, Controls]:
    variable: Any = np.append(
        data.variable, np.full(count - len(data.variable), count - 1, np.int32)
    )
    columns = longer(data.columns, count * bool(len(data.columns)))
    prior = prior._replace(
        log_size=longer(prior.log_size, count + 1, fill=-np.inf),
        weights=longer(prior.weights, count),
        forced=longer(prior.forced, count),
        group=np.append(prior.group, np.arange(len(prior.group), count, dtype=np.int32)),  # type: ignore[arg-type]
        log_within=longer(prior.log_within, count),
    )
    controls = controls._replace(
        proposal_weights=longer(controls.proposal_weights, count),
        partners=longer(controls.partners, count, NUM_PARTNERS),
        partner_weights=longer(controls.partner_weights, count, NUM_PARTNERS),
    )
    return data._replace(columns=columns, variable=variable), prior, controls


def with_terms(index: TermIndex, prior: TermPrior, count: int) -> tuple[TermIndex, TermPrior]:
    own = max(2 * count, len(index.own_kind))
    lengths = own, own, own, count, count
    return TermIndex(*map(longer, index, lengths)), prior._replace(
        blur=longer(prior.blur, count, fill=1),
        unpaired=longer(prior.unpaired, count),
        own_log_odds=longer(prior.own_log_odds, own),
        pair_log_odds=longer(prior.pair_log_odds, count + 1),
        log_norm=longer(prior.log_norm, count + 1),
    )


def resized(positions: Position, slots: int, rows: int) -> Position:
    """With this many slots, which hold the terms that are on, and this many rows with padding."""

    def cut(values: Any, length: int) -> Any:
        return longer(values[:, :length], len(values), length)

    order = np.argsort(positions.sizes == 0, axis=1, kind="stable")
    chain, latent = np.arange(len(order))[:, None], positions.latent
    terms = {k: cut(getattr(positions, k)[chain, order], slots) for k in Position._fields[:3]}
    latent = latent._replace(**{k: cut(getattr(latent, k), rows) for k in latent._fields[:3]})
    return positions._replace(**terms, fitted=cut(positions.fitted, rows), latent=latent)


def unpadded_draws(column_variable: np.ndarray, draws: dict[str, Any]) -> dict[str, Any]:
    lengths = dict.fromkeys(["active", "curved", "inclusion"], column_variable[-1] + 1)
    lengths["beta"] = len(column_variable)
    if draws["rho"].shape == draws["active"].shape:
        lengths["rho"] = lengths["active"]
    return draws | {
        name: draws[name][..., :n].copy() for name, n in lengths.items() if name in draws
    }
