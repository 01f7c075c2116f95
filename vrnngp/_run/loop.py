"""Carry a run to its end in short legs, with progress, checkpoints and Ctrl-C between them."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from time import monotonic

from tqdm import tqdm

from vrnngp._plan.problem import Plan
from vrnngp._run.executors import RemoteChains, check_executor
from vrnngp._run.interrupts import Interrupts
from vrnngp._run.progress import progress_bar as progress_bar
from vrnngp._run.progress import waiting
from vrnngp._run.run import Run
from vrnngp._run.verdict import Verdict
from vrnngp._sampler.chains import LocalChains, longest_leg
from vrnngp._support.compiled import seconds_waited
from vrnngp._support.messages import ConvergenceWarning, Message, Setting, warn
from vrnngp._support.threads import one_blas_thread

_DISTANT = 1000  # draws
_PILOT_SHARE = 0.5  # of the time that there is


@dataclass(frozen=True)
class Options:
    """How a run is carried out. Only the deadline can change its draws."""

    executor: Executor | None = None
    chains_per_task: int = 1
    save: Callable[[Run, bool], None] | None = None  # writes a checkpoint; True for the last
    checkpoint_seconds: float = 60.0
    deadline: float = math.inf  # by the monotonic clock
    prefix: str = ""  # of its warnings

    def __post_init__(self) -> None:
        if self.executor is not None:
            check_executor(self.executor)


def begin(plan: Plan, options: Options, bar: tqdm) -> Run:
    """Compiling does not count against the pilot's time, so the same call again tunes alike."""
    now = monotonic()
    deadline = now + _PILOT_SHARE * (options.deadline - now) - seconds_waited()

    def tick() -> bool:
        bar.update()
        return monotonic() - seconds_waited() > deadline

    return Run.begin(plan, tick)


def drive(run: Run, options: Options, bar: tqdm) -> tuple[Run, bool]:
    """Sample until the settings are met. Returns the run, and whether Ctrl-C cut it short.

    Once there are draws, whatever goes wrong becomes a warning and they are returned.
    """
    with Interrupts() as interrupts, one_blas_thread():
        loop, failure = _Loop(run, options, bar, interrupts), None
        try:
            loop.sample()
        except (Exception, KeyboardInterrupt) as error:
            failure = error
        loop.save(last=True)
        bar.close()
        run = loop.run
        if failure is not None and run.num_draws == 0:
            raise failure
        complaints = loop.complaints()
    interrupted = interrupts.requested or isinstance(failure, KeyboardInterrupt)
    kept = f"after {run.num_draws} draws a chain, which are kept"
    if interrupted:
        complaints.insert(0, f"Interrupted {kept}.")
    elif failure is not None:
        complaints.insert(0, f"Sampling stopped {kept}. The cause: {failure!r}")
    for complaint in complaints:
        warn(options.prefix + complaint, ConvergenceWarning)
    return run, interrupted


@contextmanager
def warn_if_fails(work: str) -> Iterator[None]:
    """For work that is not worth the draws."""
    try:
        yield
    except Warning:  # which the user's filters have made an error
        raise
    except Exception as error:
        warn(f"{work} failed, and the draws are kept. The cause: {error!r}", RuntimeWarning)


class _Loop:
    """``run`` is whole between legs, so an error at any point leaves something to return."""

    def __init__(self, run: Run, options: Options, bar: tqdm, interrupts: Interrupts) -> None:
        self.run, self._options, self._bar, self._interrupts = run, options, bar, interrupts
        self._goal = run.settings.num_samples or 0
        self._most = run.settings.max_samples or self._goal
        while self._goal < run.num_draws:
            self._raise_goal()
        self._leg, self._pace = 1, 0.0  # sweeps in the next leg, and seconds a sweep in the last
        self._unmet: Verdict | None = None  # why the run last extended itself
        self._out_of_time, self._end_of_warmup = False, math.inf
        if options.save:
            options.save(run, False)  # a checkpoint that cannot be written at all is an error
        self._last_save = monotonic()

    def sample(self) -> None:
        self._bar.set_description("compiling", refresh=False)
        self._bar.reset(self._num_warmup + self._goal)
        with closing(self._chains()) as chains:
            while self._wants_more():
                self._advance(chains)
                if monotonic() - self._last_save >= self._options.checkpoint_seconds:
                    self.save(last=False)

    def save(self, last: bool) -> None:
        if self._options.save:
            with warn_if_fails("Saving the checkpoint"):
                self._options.save(self.run, last)
            self._last_save = monotonic()

    def complaints(self) -> list[str]:
        run, reasons = self.run, []
        if self._out_of_time:
            reasons.append(f"{Setting('max_seconds')} ran out after {run.num_draws} draws a chain.")
        with warn_if_fails("Checking convergence"):
            if not run.verdict.converged:
                return [" ".join([*reasons, str(run.verdict)])]
        return []

    @property
    def _num_warmup(self) -> int:
        return int(self.run.states.num_warmup[0])

    @property
    def _seconds_left(self) -> float:
        return self._options.deadline - monotonic()

    def _chains(self) -> LocalChains | RemoteChains:
        run, executor, method = self.run, self._options.executor, self.run.settings.chain_method
        if executor is None:
            return LocalChains(*run.sampler(), method, run.settings.num_chains)
        return RemoteChains(run.sampler(), method, executor, self._options.chains_per_task)

    def _wants_more(self) -> bool:
        if self.run.num_draws >= self._goal:
            if (
                self._goal >= self._most
                or not self.run.verdict.more_draws_help
                or self._is_hopeless()
            ):
                return False
            self._raise_goal()
            self._unmet = self.run.verdict
        self._out_of_time = self.run.num_draws > 0 and self._seconds_left <= self._pace / 2
        return not self._out_of_time

    def _is_hopeless(self) -> bool:
        """Whether a distant cap is plainly too low to converge, and not worth the wait."""
        run = self.run
        return (
            _DISTANT < self._most <= 12 * run.num_draws
            and run.verdict.needed_draws > 2 * self._most
        )

    def _raise_goal(self) -> None:
        self._goal = max(self._goal + 1, min(self._most, self._goal * 4 // 3))

    def _advance(self, chains: LocalChains | RemoteChains) -> None:
        run, began = self.run, monotonic()
        states, warming = run.states, run.num_sweeps < self._num_warmup
        if warming and began >= self._end_of_warmup:
            states = states._replace(num_warmup=states.iteration + 1)
            if (done := run.num_sweeps + 1) < self._num_warmup:
                cut = f" cut warm-up to {done} of {self._num_warmup} sweeps."
                run = run.with_note(Message(Setting("max_seconds"), cut))
        end = int(states.num_warmup[0]) + (0 if warming else self._goal)
        count = min(self._leg, end - run.num_sweeps, longest_leg(states))
        with self._interrupts.allowed():
            states, draws = chains.advance(states, count)
        self.run = run.moved(states) if warming else run.advanced(states, draws)

        now, first = monotonic(), self._pace == 0
        self._pace = max(now - began, 1e-6) / count
        if first:  # with compiling done, warm-up may have half of the time that is left
            self._end_of_warmup = now + self._seconds_left / 2
        warming = self.run.num_sweeps < self._num_warmup
        until = self._end_of_warmup if warming else self._options.deadline
        usual = max(2, min(8 * self._leg, chains.leg_seconds / self._pace))
        self._leg = int(max(1, min(usual, (until - now) / self._pace)))
        self._show(warming, first)

    def _show(self, warming: bool, first: bool) -> None:
        bar, run = self._bar, self.run
        bar.total = self._num_warmup + self._goal
        if first:  # start the estimate afresh, without the time spent compiling
            bar.reset()
            bar.n = bar.last_print_n = bar.initial = run.num_sweeps
        stage = "warm-up" if warming else "sampling"
        if self._unmet is not None:
            stage = waiting(self._unmet, run.num_draws, self._most, self._pace, self._seconds_left)
        bar.set_description(stage, refresh=False)
        bar.update(run.num_sweeps - bar.n)
