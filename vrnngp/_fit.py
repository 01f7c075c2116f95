"""`fit` and `load`."""

import math
import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Real
from time import monotonic
from typing import Any

from vrnngp._data.composition import Composition
from vrnngp._plan import parts
from vrnngp._plan.problem import Plan, prepare
from vrnngp._plan.settings import make_settings, whole_number
from vrnngp._results.composed.fit import ComposedFit
from vrnngp._results.fit import Fit
from vrnngp._run.loop import Options, begin, drive, warn_if_fails
from vrnngp._run.progress import progress_bar
from vrnngp._run.run import Run
from vrnngp._saving import composed, records, storage
from vrnngp._saving.checkpoints import Checkpoint

_GO_ON = "Pass it as `checkpoint` to the same fit to go on."


def fit(
    X: Any,
    y: Any,
    preset: str = "default",
    *,
    progress: bool = True,
    max_seconds: float | None = None,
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
        y: The target, or the name of the column of X that holds it.
        preset: "default", or "paper" for the published method.
        progress: Whether to show a progress bar.
        max_seconds: Return the answer so far after about this long, converged or not. Warm-up
            is shortened if need be. Compiling and one draw are always waited for.
        executor: Runs the chains elsewhere, ``chains_per_task`` in each task.
        checkpoint: A file to save to every ``checkpoint_seconds``, and to resume from.
        **settings: ``seed``, ``num_chains``, ``num_warmup``, ``num_samples``, ``num_neighbors``,
            ``always_include``, ``expected_size``, ``missing`` and the rest of docs/settings.md.

    Raises:
        ValueError: For bad input, naming the column, row or setting.
    """
    began, limit = monotonic(), math.inf if max_seconds is None else max_seconds
    if isinstance(limit, bool) or not isinstance(limit, Real) or not limit > 0:
        raise ValueError(f"max_seconds must be a number above 0, not {max_seconds!r}.")
    if not isinstance(checkpoint_seconds, Real) or not checkpoint_seconds >= 0:
        raise ValueError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds!r}.")
    chains_per_task = whole_number("chains_per_task", chains_per_task, 1)
    options = Options(executor, chains_per_task, None, checkpoint_seconds, began + limit)
    path, given = None if checkpoint == "" else checkpoint, settings | {"preset": preset}
    if parts.is_composed(X, y, checked := make_settings(given)):
        result: Fit = _fit_parts(*parts.plan_parts(X, y, checked), path, options, progress)
    else:
        file = None if path is None else Checkpoint(path, _views)
        plan = prepare(X, y, given)
        records.check_names(plan.table)
        run = file.resume(plan, given, X, y) if file else None
        result = _sample(plan, run, replace(options, save=file.save if file else None), progress)
    try:
        with warn_if_fails("Checking the model"):
            if not result.interrupted:
                result._announce()
    except KeyboardInterrupt:
        result.interrupted = True
    return result


def load(path: str | os.PathLike) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote."""
    record = storage.read(path)
    with storage.damage_explained(str(path)):
        if composed.is_composed(record):
            made, runs = composed.from_record(record)
        else:
            made, runs = None, [records.from_record(record)]
    if made and (done := sum(run.num_draws > 0 for run in runs)) < len(made.names):
        raise ValueError(
            f"{path} is a checkpoint with draws of only {done} of {len(made.names)} parts. {_GO_ON}"
        )
    if runs[0].num_draws == 0:
        raise ValueError(f"{path} is a checkpoint from warm-up and holds no draws yet. {_GO_ON}")
    return ComposedFit(made, list(map(Fit, runs))) if made else Fit(runs[0])


def _sample(plan: Plan, run: Run | None, options: Options, progress: bool, part: str = "") -> Fit:
    with progress_bar(progress, "pilot run") as bar:
        bar.set_postfix_str(part, refresh=False)
        run = run or begin(plan, options, bar)
        return Fit(*drive(run, options, bar))


def _fit_parts(
    made: Composition, plans: list[Plan], path: Any, options: Options, progress: bool
) -> ComposedFit:
    """One after another, each with an equal share of the time that is left.

    After Ctrl-C the parts that have no draws yet make one, so that the others' are not lost.
    """
    file = None if path is None else composed.PartsCheckpoint(path, made)
    for plan in plans:
        records.check_names(plan.table)
    runs = [file.resume(k, plan) if file else None for k, plan in enumerate(plans)]
    fits: list[Fit] = []
    stopped = False
    while (k := len(fits)) < len(plans):
        now = monotonic()
        deadline = now if stopped else now + (options.deadline - now) / (len(plans) - k)
        # A part that Ctrl-C has hurried is not one to resume from.
        save = partial(file.save, k) if file and not stopped else None
        own = replace(options, save=save, deadline=deadline, prefix=f"Part {made.names[k]!r}: ")
        try:
            fits.append(_sample(plans[k], runs[k], own, progress, f"part {k + 1} of {len(plans)}"))
            stopped |= fits[-1].interrupted
        except KeyboardInterrupt:
            if stopped or not fits:
                raise
            stopped = True
    result = ComposedFit(made, fits)
    result.interrupted = stopped
    return result


def _views(run: Run, last: bool) -> storage.Views:
    """The log likelihood is too slow for any but the last checkpoint."""
    return Fit(run)._arviz_groups(None if last else False)
