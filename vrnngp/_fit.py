"""`fit` and `load`."""

import math
import os
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Real
from time import monotonic
from typing import Any

from vrnngp._data.composition import Parts
from vrnngp._data.given.source import Source
from vrnngp._plan.problem import Plan
from vrnngp._plan.settings import make_settings, whole_number
from vrnngp._plan.targets import common, plan_targets
from vrnngp._results.composed.targets import joined
from vrnngp._results.fit import Fit
from vrnngp._run.loop import Options, begin, drive, warn_if_fails
from vrnngp._run.progress import progress_bar
from vrnngp._run.run import Run
from vrnngp._saving import composed, storage
from vrnngp._saving.checkpoints import Checkpoint
from vrnngp._support.messages import Message, Setting

_GO_ON = Message("Pass it as `", Setting("checkpoint"), "` to the same fit to go on.")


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
        y: The target, or the name of the column of X that holds it. A list of names or a frame
            gives several targets, and a `TargetsFit`.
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
        raise ValueError(f"{Setting('max_seconds')} must be a number above 0, not {max_seconds!r}.")
    if not isinstance(checkpoint_seconds, Real) or not checkpoint_seconds >= 0:
        raise ValueError(f"checkpoint_seconds must be 0 or more, not {checkpoint_seconds!r}.")
    chains_per_task = whole_number("chains_per_task", chains_per_task, 1)
    options = Options(executor, chains_per_task, None, checkpoint_seconds, began + limit)
    given = settings | {"preset": preset}
    checked = make_settings(common(given))
    file = None if checkpoint is None or checkpoint == "" else Checkpoint(checkpoint, _views)
    source = Source.of(X, checked.na_values)
    made, plans = plan_targets(source, y, given)
    runs = file.resume(made, plans, given, source, y) if file else []
    result = _sample(made, plans, runs, file, options, progress)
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
        made, runs = composed.from_record(record)
    if made and (done := sum(run.num_draws > 0 for run in runs)) < len(made.names):
        raise ValueError(
            f"{path} is a checkpoint with draws of only {done} of {len(made.names)} parts. {_GO_ON}"
        )
    if runs[0].num_draws == 0:
        raise ValueError(f"{path} is a checkpoint from warm-up and holds no draws yet. {_GO_ON}")
    return joined(made, list(map(Fit, runs)))


def _sample(
    made: Parts | None,
    plans: list[Plan],
    runs: list[Run],
    file: Checkpoint | None,
    options: Options,
    progress: bool,
) -> Fit:
    """One part after another, each with an equal share of the time that is left.

    After Ctrl-C the parts that have no draws yet make one, so that the others' are not lost.
    """
    fits, stopped = list[Fit](), False
    while (k := len(fits)) < len(plans):
        now = monotonic()
        deadline = now if stopped else now + (options.deadline - now) / (len(plans) - k)
        # A part that Ctrl-C has hurried is not one to resume from.
        save = partial(file.save, k) if file and not stopped else None
        prefix = f"Part {made.names[k]!r}: " if made else ""
        own = replace(options, save=save, deadline=deadline, prefix=prefix)
        try:
            with progress_bar(progress, "pilot run") as bar:
                bar.set_postfix_str(f"part {k + 1} of {len(plans)}" if made else "", refresh=False)
                run = runs[k] if k < len(runs) else begin(plans[k], own, bar)
                fits.append(Fit(*drive(run, own, bar)))
            stopped |= fits[-1].interrupted
        except KeyboardInterrupt:
            if stopped or not fits:
                raise
            stopped = True
    result = joined(made, fits)
    result.interrupted = stopped
    return result


def _views(run: Run, last: bool) -> storage.Views:
    """The log likelihood is too slow for any but the last checkpoint."""
    return Fit(run)._arviz_groups(None if last else False)
