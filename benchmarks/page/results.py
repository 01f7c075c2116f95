"""Look up the published records, and put figures into words."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from benchmarks.measures import METHODS
from benchmarks.records import Record
from benchmarks.report import markdown

MISSING = "–"  # noqa: RUF001


class Results:
    """The published records."""

    def __init__(self, records: list[Record]) -> None:
        self.own = [record for record in records if record["method"] in METHODS]
        done = {(record["kind"], record["seed"]) for record in self.own}
        # A rival is shown only on the tables that vrnngp has been run on.
        self._fits = [record for record in records if (record["kind"], record["seed"]) in done]
        self.failed = Counter(record["kind"] for record in self._fits if "error" in record)

    def fits(
        self, kinds: str | Iterable[str], field: str = "selected", method: str = "default"
    ) -> list[Record]:
        """Those that have this field, from the seeds of which every fold has it."""
        kinds = {kinds} if isinstance(kinds, str) else set(kinds)
        own = [r for r in self._fits if r["kind"] in kinds and r["method"] == method and field in r]
        folds = Counter((r["kind"], r["seed"]) for r in own)
        return [r for r in own if folds[r["kind"], r["seed"]] == r.get("folds", 1)]

    def errors(self, kind: str, method: str = "default") -> Record:
        """The mean squared error over seeds and the median time."""
        if not (fits := self.fits(kind, "mse", method)):
            return {}
        by_seed = pd.DataFrame(fits).groupby("seed")["mse"].mean()
        figures = {"seeds": len(by_seed), "mse": by_seed.mean(), "seconds": median(fits, "cpu")}
        return figures | ({"mse_error": by_seed.sem()} if len(by_seed) > 1 else {})


def mean(fits: list[Record], field: str) -> float:
    return float(np.mean([fit[field] for fit in fits]))


def median(fits: list[Record], field: str) -> float:
    return float(np.median([fit[field] for fit in fits]))


def tally(flags: Iterable[object]) -> str:
    flags = [bool(flag) for flag in flags]
    return f"{sum(flags)} of {len(flags)}" if flags else MISSING


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def times(fits: list[Record]) -> str:
    """The median and the longest, without the first seed, whose fit may compile."""
    later = [fit["cpu"] for fit in sorted(fits, key=lambda fit: fit["seed"])[1:]]
    return f"{duration(np.median(later))} / {duration(max(later))}" if later else MISSING


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """Rows without a figure are left out."""
    rows = [row for row in rows if set(row[1:]) - {MISSING, ""}]
    return markdown(header, rows) if rows else "Not measured."
