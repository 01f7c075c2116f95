"""`fit` and `load`."""

import os
from concurrent.futures import Executor
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from vrnngp._data.table import Table
from vrnngp._results.fit import Fit
from vrnngp._run import storage
from vrnngp._run.loop import Options, drive, progress_bar
from vrnngp._run.plan import prepare
from vrnngp._run.run import Run
from vrnngp._run.settings import Settings, whole_number
from vrnngp._start.warm_start import TYPICAL_EVALUATIONS


def fit(
    X: Any,
    y: Any,
    preset: str = "default",
    *,
    progress: bool = True,
    executor: Executor | None = None,
    chains_per_task: int = 1,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    **settings: Any,
) -> Fit:
    """Find which columns of X drive y, and how sure that is.

    Unless ``num_samples`` is given, sampling goes on until the chains converge or reach a cap.
    Ctrl-C after warm-up returns the draws made so far.

    Args:
        X: A pandas or polars data frame, or an array of shape (rows, columns).
        y: The numeric target, or the name of the column of X that holds it.
        preset: "default", or "paper" for the published method.
        progress: Whether to show a progress bar.
        executor: Runs the chains elsewhere, ``chains_per_task`` in each task.
        checkpoint: A file to save to every ``checkpoint_seconds``, and to resume from.
        **settings: ``seed``, ``num_chains``, ``num_warmup``, ``num_samples``, ``num_neighbors``,
            ``always_include``, ``expected_size``, ``missing`` and the rest of docs/settings.md.

    Raises:
        ValueError: For bad input, naming the column, row or setting.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor()."
        )
    if not isinstance(checkpoint_seconds, Real) or not checkpoint_seconds >= 0:
        raise ValueError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds!r}.")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise ValueError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    chains_per_task = whole_number("chains_per_task", chains_per_task, 1)
    options = Options(executor, chains_per_task, checkpoint, checkpoint_seconds)
    table, resolved, narrow = prepare(X, y, settings | {"preset": preset})
    run = _resume(checkpoint, table, resolved) if checkpoint else None
    with progress_bar(progress, "warm start", TYPICAL_EVALUATIONS) as bar:
        run = run or Run.begin(table, resolved, narrow, lambda: bar.update(bar.n + 1 < bar.total))
        return Fit(*drive(run, options, bar))


def load(path: str | os.PathLike) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote."""
    saved = storage.read(path)
    if not saved.draws:
        raise ValueError(
            f"{path} is a checkpoint from warm-up and holds no draws yet. Pass it as `checkpoint` "
            "to the same fit to go on."
        )
    return Fit(Run.restore(saved))


def _resume(path: str | os.PathLike, table: Table, settings: Settings) -> Run | None:
    storage.check_writable(path)
    if not Path(path).expanduser().exists():
        return None
    saved, advice = storage.read(path), "Choose another path, or delete it to start again."
    old = saved.table
    same_shape = old.encoding.names == table.encoding.names and old.X.shape == table.X.shape
    if not (
        same_shape
        and np.array_equal(old.X, table.X)
        and np.array_equal(old.y, table.y)
        and old.encoding == table.encoding
    ):
        raise ValueError(f"The checkpoint {path} was made from other data. {advice}")
    for name, value in asdict(settings).items():
        if saved.settings[name] != value:
            raise ValueError(
                f"The checkpoint {path} was made with other settings: {name} was "
                f"{saved.settings[name]!r} and is now {value!r}. {advice}"
            )
    return Run.restore(saved)
