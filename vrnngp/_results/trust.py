"""The methods of `Fit` that say whether to trust it."""

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import locate, name_rows
from vrnngp._results.base import Results
from vrnngp._results.checks import Check, Evidence, run_checks
from vrnngp._run.posterior import Posterior
from vrnngp._support.messages import DataWarning, ModelWarning, warn


class Trust(Results):
    @property
    def converged(self) -> bool:
        """Whether the chains converged. `verdict` says why not, and `checks` tests the model."""
        return self._run.verdict.converged

    @property
    def verdict(self) -> str:
        """The result of the convergence checks in plain words, with what to do."""
        return str(self._run.verdict)

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size of the parameters behind the verdict."""
        return self._run.verdict.parameters.copy()

    def checks(self) -> pd.DataFrame:
        """Whether the model suits the table: a row a check, with value, passed and advice.

        The advice of a failed check names the setting that mends it.
        """
        table = pd.DataFrame(self._once(self._checks)).set_index("name").rename_axis("check")
        table.insert(1, "passed", (table["advice"] == "").to_numpy(bool))
        return table.astype({"value": float})

    @property
    def outlier_probabilities(self) -> pd.Series:
        """Each fitted row's probability that its target is an outlier, by the row's label."""
        values = np.array(self._run.posterior.outlier_probabilities, float)
        return pd.Series(values, self._run.table.labels, name="outlier_probability")

    @property
    def notes(self) -> list[str]:
        """What was dropped from the table, or deserves a look."""
        return [*self._run.table.notes, *self._outlier_notes()]

    def _announce(self) -> None:
        """Warn of what the draws showed about the table."""
        for note in self._outlier_notes():
            warn(note, DataWarning)
        for line in self._check_lines():
            warn(line, ModelWarning)

    def _checks(self, posterior: Posterior) -> list[Check]:
        settings, names = self._run.settings, self._encoding.names
        forced = [names[j] for j in locate(settings.always_include, names, "always_include")]
        return run_checks(self._once(Evidence), forced, settings.preset == "paper")

    def _check_lines(self) -> list[str]:
        try:
            checks = self._once(self._checks)
        except Exception as error:  # whatever it is, the answer must still be shown
            return [f"The checks of the model could not be run: {error!r}"]
        return [f"Failed check ({c.name}): {c.advice}" for c in checks if c.advice]

    def _outlier_notes(self) -> list[str]:
        probabilities, table = self._run.posterior.outlier_probabilities, self._run.table
        if (count := int((probabilities > 0.5).sum())) == 0:
            return []
        likeliest = np.argsort(-np.round(probabilities, 2), kind="stable")[:count]
        rows = name_rows(table.labels[likeliest], np.ones(count, bool))
        return [
            f"The target {table.encoding.target.name!r} looks like an outlier in {rows}, and "
            "counts for little there. See outlier_probabilities, and check those values."
        ]
