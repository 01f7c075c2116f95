"""The progress bar, and what it says of a run."""

from tqdm import tqdm

from vrnngp._run.verdict import Verdict
from vrnngp._support.messages import printable


def progress_bar(show: bool, description: str, total: int | None = None) -> tqdm:
    return tqdm(
        desc=description, total=total, unit="step", disable=not show, mininterval=0.5, miniters=1
    )


def waiting(verdict: Verdict, draws: int, most: int, pace: float, seconds_left: float) -> str:
    """Why a run goes on, and for how long, at ``pace`` seconds a draw."""
    longest = min((most - draws) * pace, seconds_left)
    likely = (verdict.needed_draws - draws) * pace
    limit = f"at most {_duration(longest)}"
    wait = f"about {_duration(likely)}, {limit}" if 0 < likely < longest else limit
    return f"waiting for {printable(verdict.waiting_for)} ({wait})"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(1, seconds):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
