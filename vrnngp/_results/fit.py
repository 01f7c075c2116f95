"""The fitted object: its run, and the ways to keep it and to go on. `methods/` has the rest."""

import os
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from vrnngp._model.solvers.base import Described
from vrnngp._plan.limits import draw_bytes, require_memory
from vrnngp._plan.settings import whole_number
from vrnngp._results import display, trees
from vrnngp._results.decisions import sensitivity
from vrnngp._results.findings import Findings
from vrnngp._results.methods.plots import Plots
from vrnngp._results.report import page
from vrnngp._run.loop import Options, begin, drive, progress_bar
from vrnngp._run.run import Run
from vrnngp._saving import earlier, records
from vrnngp._saving.storage import Views
from vrnngp._support.messages import DataWarning, ModelWarning, Setting, warn


class Fit(Plots):
    """The result of `vrnngp.fit` or `vrnngp.load`. Everything is in the table's own units.

    An interval is central, and has the probability ``level``. The prediction methods share these
    options:

    - ``num_draws``: how many evenly spaced posterior draws to average.
    - ``num_neighbors``: how many training rows each new row is kriged from.
    - ``groups``, ``time``, ``sample_weight``: those of the new rows, if the fit has them. By
      default they are read from the columns that were fitted. Without them, a row is of a new
      group, at an unknown time, and of average weight.
    - ``exposure``: likewise. Without it a row has one unit, so that its mean is the rate.
    - ``unusable``: "error", or "skip" to give NaN for a row with a gap, an unseen level or stray
      text. "average" takes an unseen level for any of the fitted ones, with a wider interval.
      Columns that play no part may hold anything.

    Attributes:
        interrupted: Whether Ctrl-C ended the sampling early.
    """

    __module__ = "vrnngp"  # so that a pickle names nothing private

    def __init__(self, run: Run, interrupted: bool = False) -> None:
        self._findings, self.interrupted = Findings(run), interrupted

    @property
    def parts(self) -> "dict[str, Fit]":
        """The fit of each target, or each part of a multiclass or two-part one. Else empty."""
        return {}

    def sensitivity(self, expected_sizes: Any = None) -> pd.DataFrame:
        """The inclusion probabilities under sparser and denser priors, as columns by priors.

        The draws are reweighted. Where that is not reliable, it gives NaN and a warning.
        ``attrs["settings"]`` has the keywords that would fit each prior.
        """
        runs = [leaf._run for leaf in self._leaves]
        return sensitivity.announced(sensitivity.of_parts(runs, expected_sizes))

    # The run

    @property
    def num_rows(self) -> int:
        """The number of rows fitted."""
        return len(self._run.table.y)

    @property
    def num_draws(self) -> int:
        """The number of draws in each chain."""
        return self._run.num_draws

    @property
    def solver(self) -> Described:
        """The model and how it is computed: its ``name``, ``rank`` and ``num_neighbors``."""
        return self._run.form.solver

    @property
    def settings(self) -> dict[str, Any]:
        """The settings used, with the defaults filled in."""
        return asdict(self._run.settings)

    # Going further

    def report(self, path: str | os.PathLike) -> None:
        """Write the answer, its checks and its charts as one HTML file that needs no other.

        The charts show the drivers' and the target's values in up to 300 rows of the table.
        """
        page.write(self._findings, path)

    def to_arviz(self, log_likelihood: bool | None = None) -> Any:
        """The draws for ArviZ: a DataTree with ArviZ 1.x, an InferenceData with 0.x.

        Args:
            log_likelihood: Whether to add each row's leave-one-out log density, for
                ``arviz.loo``. By default it is added if rows times draws is at most a million.
        """
        return trees.to_arviz(self._arviz_groups(log_likelihood))

    def extend(
        self, num_samples: int, *, progress: bool = True, executor: Executor | None = None
    ) -> "Fit":
        """Add ``num_samples`` draws to each chain of this fit, and return it.

        A default fit that an earlier version saved is sampled anew under today's model.
        """
        run = self._run
        total = run.num_draws + whole_number("num_samples", num_samples, 1)
        size = draw_bytes(total * run.settings.num_chains, run.table.X.shape[1])
        require_memory({f"Lower {Setting('num_samples')}": size})
        run = replace(run, settings=replace(run.settings, num_samples=total, max_samples=total))
        with progress_bar(progress, "sampling") as bar:
            run = earlier.with_chains(run, lambda plan: begin(plan, Options(), bar))
            run, self.interrupted = drive(run, Options(executor), bar)
        self._findings = Findings(run)
        return self

    def save(self, path: str | os.PathLike) -> None:
        """Write one netCDF file, which `vrnngp.load` and ArviZ open. It contains the table."""
        records.save(self._run, path, self._arviz_groups)

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": records.to_bytes(self._run), "interrupted": self.interrupted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._findings = Findings(records.from_bytes(state["saved"]))
        self.interrupted = state["interrupted"]

    def __repr__(self) -> str:
        return display.as_text(self._findings)

    def _repr_html_(self) -> str:
        return display.as_html(self._findings)

    # For `fit`, the estimators and the command line

    @property
    def _leaves(self) -> "list[Fit]":
        """The fits of single runs that make this one up."""
        return [self]

    @property
    def _numeric_columns(self) -> list[str]:
        """The columns of a new table that must hold numbers."""
        encoding = self._encoding
        variables = list(encoding.inputs)
        if encoding.time is not None and encoding.time_column is not None:
            variables.append(encoding.time)
        names = [v.name for v in variables if v.width and v.levels is None and not v.calendar]
        return [
            str(name)
            for name in (*names, encoding.weight_column, encoding.exposure_column)
            if name is not None
        ]

    def _arviz_groups(self, log_likelihood: bool | None = None) -> Views:
        return trees.arviz_groups(self._findings, log_likelihood)

    def _announce(self, prefix: str = "") -> None:
        """Warn of what the draws showed about the table."""
        for note in self._findings.outlier_notes():
            warn(note, DataWarning)
        for line in self._findings.failed_checks():
            warn(prefix + line, ModelWarning)
