"""Sum up records, for the template of docs/benchmarks.md."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.measures import METHODS
from benchmarks.records import Record

MISSING = "–"  # noqa: RUF001
RATIO_FLOOR = 0.5
_BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


class Fits(list[Record]):
    """Some records. A figure of none is None, which the page shows as a dash."""

    def of(self, field: str) -> list:
        return [fit[field] for fit in self if fit.get(field) is not None]

    def mean(self, field: str) -> float | None:
        return _mean(self.of(field))

    def median(self, field: str) -> float | None:
        return float(np.median(self.of(field))) if self.of(field) else None

    def by(self, method: str, refit: str | None = None) -> "Fits":
        """A method's fits that did not fail, or a rival's on the columns that they selected."""
        own = Fits(fit for fit in self if fit["method"] == method and "error" not in fit)
        field = f"refit_{refit}"
        return Fits(f[field] | {"seed": f["seed"]} for f in own if field in f) if refit else own

    def likeliest(self, count: int) -> pd.Series:
        return pd.DataFrame(self.of("probabilities")).fillna(0).mean().nlargest(count)

    @property
    def converged(self) -> str:
        return tally(self.of("converged"))

    @property
    def hits(self) -> list[bool]:
        """Whether each driver was selected, but for those that the design cannot show."""
        return [
            name in fit["selected"]
            for fit in self
            for name in fit["truth"]
            if name not in fit.get("unclear", [])
        ]

    @property
    def inert(self) -> list[int]:
        return [len(set(fit["selected"]) - set(fit["truth"])) for fit in self]

    @property
    def highest_inert(self) -> float:
        listed = [(fit["truth"], *pair) for fit in self for pair in fit["probabilities"].items()]
        return max((p for truth, name, p in listed if name not in truth), default=0)

    @property
    def f1(self) -> float:
        pairs = [(set(fit["selected"]), set(fit["truth"])) for fit in self]
        return float(np.mean([2 * len(a & b) / (len(a) + len(b)) for a, b in pairs]))

    @property
    def score(self) -> str:
        if not self:
            return MISSING
        empty = f"{sum(not fit['selected'] for fit in self)} empty"
        drivers = f"{np.mean(self.hits):.0%}" if self.hits else empty
        return f"{drivers} / {np.mean(self.inert):.2f} ({len(self)})"

    @property
    def later(self) -> "Fits":
        """Without the first seed, whose fit may compile."""
        return Fits(sorted(self, key=lambda fit: fit["seed"])[1:])

    def error(self, field: str = "mse") -> str:
        """The mean over seeds of the mean over folds, its standard error, and the seeds' number."""
        if not self:
            return MISSING
        errors = pd.DataFrame(self).groupby("seed")[field].mean()
        digits = 4 if errors.mean() < 0.01 else 3
        spread = f" ± {errors.sem():.{digits}f}" if len(errors) > 1 else ""
        return f"{errors.mean():.{digits}f}{spread} ({len(errors)})"

    def calibration(self) -> list[tuple]:
        """For each range of probability: its ends, its columns, their mean, the drivers' share."""
        counts, sums, drivers = np.zeros((3, len(_BINS) - 1))
        for fit in self:
            listed = fit["probabilities"]
            everything = [*listed.values(), *[0] * (fit["columns"] - len(listed))]
            counts += np.histogram(everything, _BINS)[0]
            sums += np.histogram(everything, _BINS, weights=everything)[0]
            drivers += np.histogram([listed.get(name, 0) for name in fit["truth"]], _BINS)[0]
        rows = zip(pairwise(_BINS), counts, sums, drivers, strict=True)
        return [(*ends, n, total / n, true / n) for ends, n, total, true in rows if n]


class Results:
    """The published records. A rival is shown only on the tables that vrnngp has been run on."""

    def __init__(self, records: list[Record]) -> None:
        self.own = Fits(record for record in records if record["method"] in METHODS)
        done = {(record["kind"], record["seed"]) for record in self.own}
        self._fits = [record for record in records if (record["kind"], record["seed"]) in done]
        self.failed = Counter(record["kind"] for record in self._fits if "error" in record)

    def fits(
        self, kinds: str | Iterable[str], field: str = "selected", method: str = "default"
    ) -> Fits:
        """Those that have this field, from the seeds of which every fold has it."""
        kinds = {kinds} if isinstance(kinds, str) else set(kinds)
        own = [r for r in self._fits if r["kind"] in kinds and r["method"] == method and field in r]
        folds = Counter((r["kind"], r["seed"]) for r in own)
        return Fits(r for r in own if folds[r["kind"], r["seed"]] == r.get("folds", 1))

    def ratio(self, kind: str, method: str, field: str) -> float | None:
        """The median over tables, to vrnngp. Times leave out the first, which may compile."""
        ours, theirs = (self.fits(kind, field, name) for name in ("default", method))
        known = {fit["seed"]: fit[field] for fit in (ours.later if field == "cpu" else ours)}
        ratios = [fit[field] / known[fit["seed"]] for fit in theirs if fit["seed"] in known]
        return float(np.median(ratios)) if ratios else None

    def error_ratio(self, kinds: list[str], method: str, rivals: list[str]) -> float | None:
        """To the best rival: the geometric mean over all tables, or a failure would flatter it."""
        ratios = []
        for kind in kinds:
            own, *others = (self.fits(kind, "mse", m).mean("mse") for m in (method, *rivals))
            if not own or not any(others):
                return None
            ratios.append(own / min(filter(None, others)))
        floored = np.maximum(ratios, RATIO_FLOOR) if len(ratios) > 1 else ratios
        return float(np.exp(np.log(floored).mean()))


def stopped(fit: Record) -> bool:
    """A fit ends a little early if its next sweep would pass the limit."""
    return fit["seconds"] >= 0.98 * (fit.get("limit") or np.inf)


def verdict(fit: Record) -> str:
    """What a timed fit's answer is worth. Any fault is in bold."""
    words = ["**stopped by its limit**"] * stopped(fit)
    if "converged" in fit:
        words.append("converged" if fit["converged"] else "**not converged**")
    if "truth" in fit:
        missed, inert = Fits([fit]).hits.count(False), Fits([fit]).inert[0]
        words.append(f"**{missed} missed, {inert} inert**" if missed or inert else "right set")
    return ", ".join(words)


def tally(flags: Iterable[object]) -> str:
    flags = [bool(flag) for flag in flags]
    return f"{sum(flags)} of {len(flags)}" if flags else MISSING


def duration(seconds: float | None) -> str:
    if not isinstance(seconds, int | float):
        return MISSING
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def number(value: float | None, form: str = ".2f") -> str:
    return MISSING if value is None else format(value, form)


def _mean(values: list) -> float | None:
    return float(np.mean(values)) if values else None


FILTERS = {"mean": _mean} | {f.__name__: f for f in (verdict, tally, duration, number)}
