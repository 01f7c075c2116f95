"""Carry a run to its end in short legs, with progress, checkpoints and Ctrl-C between them."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from tqdm import tqdm

from vrnngp._messages import ConvergenceWarning, warn
from vrnngp._run.chains import advance
from vrnngp._run.interrupts import Interrupts
from vrnngp._run.run import Run

_LEG_SECONDS = 0.7
_EXECUTOR_LEG_SECONDS = 10.0  # each leg sends the table to the workers


@dataclass(frozen=True)
class Options:
    """How a run is carried out. None of this changes its draws."""

    executor: Executor | None = None
    chains_per_task: int = 1
    checkpoint: str | os.PathLike | None = None
    checkpoint_seconds: float = 60.0


def progress_bar(show: bool, description: str, total: int | None = None) -> tqdm:
    return tqdm(
        desc=description, total=total, unit="step", disable=not show, mininterval=0.5, miniters=1
    )


def drive(run: Run, options: Options, bar: tqdm) -> tuple[Run, bool]:
    """Sample until the settings are met. Returns the run, and whether Ctrl-C cut it short."""
    with Interrupts() as interrupts:
        legs, last_save, interrupted = _legs(run, options, bar, interrupts), -float("inf"), False
        try:
            for run in legs:
                due = time.monotonic() - last_save >= options.checkpoint_seconds
                if options.checkpoint and due:
                    run.save(options.checkpoint)
                    last_save = time.monotonic()
        except KeyboardInterrupt:
            interrupted = True
        if options.checkpoint:
            run.save(options.checkpoint)
    interrupted |= interrupts.requested
    bar.close()
    if interrupted and run.num_draws == 0:
        raise KeyboardInterrupt
    if interrupted:
        warn(
            f"Interrupted after {run.num_draws} draws a chain, which are kept.", ConvergenceWarning
        )
    if not run.verdict.converged:
        warn(str(run.verdict), ConvergenceWarning)
    return run, interrupted


def _legs(run: Run, options: Options, bar: tqdm, interrupts: Interrupts) -> Iterator[Run]:
    """The run as it is, and then after each leg."""
    settings = run.settings
    num_warmup, goal = settings.num_warmup or 0, settings.num_samples or 0
    most = settings.max_samples or goal
    while goal < run.num_draws:
        goal = _next_goal(goal, most)
    leg_seconds = _LEG_SECONDS if options.executor is None else _EXECUTOR_LEG_SECONDS
    leg, compiled = 1, False
    bar.set_description("compiling", refresh=False)
    bar.reset(num_warmup + goal)
    while True:
        yield run
        if run.num_draws >= goal:
            if goal >= most or not run.verdict.more_draws_help:
                return
            goal = _next_goal(goal, most)
            bar.total = num_warmup + goal
        warming = run.num_sweeps < num_warmup
        count = min(leg, num_warmup + (0 if warming else goal) - run.num_sweeps)
        began = time.monotonic()
        with interrupts.allowed():
            states, draws = advance(
                run.kernel,
                run.states,
                count,
                settings.chain_method,
                options.executor,
                options.chains_per_task,
            )
        run = replace(run, states=states, pieces=() if warming else (*run.pieces, draws))
        leg = max(2, min(8 * leg, int(count * leg_seconds / (time.monotonic() - began + 1e-6))))
        if not compiled:  # start the estimate afresh, without the time spent compiling
            compiled = True
            bar.reset(num_warmup + goal)
            bar.n = bar.last_print_n = bar.initial = run.num_sweeps
        bar.set_description("warm-up" if warming else "sampling", refresh=False)
        bar.update(run.num_sweeps - bar.n)


def _next_goal(goal: int, most: int) -> int:
    return max(goal + 1, min(most, goal * 3 // 2))
