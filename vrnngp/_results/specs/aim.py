"""A spec as the aim of a search for settings."""

import numpy as np

from vrnngp._data.encoding import NewTable
from vrnngp._data.table import Table
from vrnngp._results.explain import held
from vrnngp._results.explain.paths import matrix_of
from vrnngp._results.predictive.forecast import band_of, mean_of
from vrnngp._results.specs.spec import Spec
from vrnngp._results.tables import ESTIMATE
from vrnngp._support.messages import DataWarning, listing, warn

_DRAWS, _KRIGED_DRAWS = 80, 10  # on which settings are compared


class SpecAim:
    """An `Aim`. Settings are rows of [X adjust] as the target with the most rows encodes them.

    Any target that is to be high or low counts only where the others' limits are ``likely`` enough.
    """

    def __init__(self, spec: Spec, likely: float) -> None:
        self._spec, self._likely, every = spec, likely, spec.findings.values()
        self.table = max((findings.table for findings in every), key=lambda table: len(table.y))
        self.idle = set.intersection(*(set(f.idle) - set(f.spread_drivers) for f in every))
        self._typical = {name: held.typical_row(f.table) for name, f in spec.findings.items()}
        direct = all(findings.functions.is_direct for findings in every)
        self.draws = _DRAWS if direct else _KRIGED_DRAWS

    def probability(self, matrix: np.ndarray, num_draws: int | None = None) -> np.ndarray:
        return self._spec.probability(self._rows(matrix), num_draws)

    def utility(self, matrix: np.ndarray) -> np.ndarray:
        rows = self._rows(matrix)
        chance = self._spec.probability(rows, self.draws)
        for name, sign in self._spec.signs.items():
            findings = self._spec.findings[name]
            mean = mean_of(findings, rows[name], self.draws)
            score = np.arctan(sign * (mean - findings.observed.mean()) / findings.observed.std())
            chance = np.where(chance >= self._likely, 3 + score, chance)
        return chance[:, None]

    def report(self, matrix: np.ndarray, level: float, tried: np.ndarray) -> dict[str, np.ndarray]:
        rows, found = self._rows(matrix), dict[str, np.ndarray]()
        for name, findings in self._spec.findings.items():
            labels = (f"{what}[{name}]" if self._spec.several else what for what in ESTIMATE)
            found |= dict(zip(labels, band_of(findings, rows[name], level), strict=True))
        if self._spec.signs and tried.max() < self._likely:
            warn(
                f"No setting meets the limits with probability {self._likely:g}, so these are the "
                f"likeliest to, whatever becomes of {listing(self._spec.signs)}. Lower level.",
                DataWarning,
            )
        return found | {"probability": self._spec.probability(rows)}

    def _rows(self, matrix: np.ndarray) -> dict[str, NewTable]:
        return {
            name: held.rows_at(f.table, self._encoded(matrix, f.table, name), self._typical[name])
            for name, f in self._spec.findings.items()
        }

    def _encoded(self, matrix: np.ndarray, table: Table, name: str) -> np.ndarray:
        """Targets with gaps have other rows, and so their own scales and levels."""
        if table is self.table:
            return matrix
        lead = self.table.encoding
        values = {
            variable.name: variable.decode(matrix[:, lead.columns_of(j)])
            for j, variable in enumerate(lead.inputs)
            if variable.width
        }
        own = table.encoding.matrix(values, len(matrix))
        return np.where(np.isnan(own), matrix_of(self._typical[name]), own)
