"""Run suites of benchmarks. Each fit is appended to a log, so a stopped run resumes.

All kinds get their first seed before any gets its second.
"""

import argparse
import math
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import jobs, measures, records, rivals
from benchmarks.jobs import Job
from benchmarks.records import Record
from benchmarks.suites import CASES, SUITES, Case
from benchmarks.tables import MissingTableError

GROUPS = {"ours": [*measures.METHODS], "rivals": [*rivals.METHODS]}
GROUPS["all"] = GROUPS["ours"] + GROUPS["rivals"]


@dataclass
class Options:
    results: Path = Path("results")
    methods: Sequence[str] = ("ours",)
    seeds: int | None = None
    shard: tuple[int, int] = (0, 1)
    develop: bool = False
    redo: bool = False
    max_seconds: float | None = None
    minutes: float = math.inf
    verbose: bool = True


def run(cases: dict[str, Case], options: Options) -> list[Record]:
    """Do the fits that the log lacks or that failed, and return the records of all that it has."""
    log, began = options.results / records.LOG, time.time()
    known, wanted = records.read(log), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # verdicts and checks are in the records
        for heading, job in schedule(cases, options):
            record = known.get(records.key(heading))
            due = options.redo or record is None or "error" in record
            if due and time.time() - began < 60 * options.minutes:
                record = heading | jobs.perform(job) | {"run": int(began), "cores": _cores()}
                records.append(log, record)
                if options.verbose:
                    print(describe(record), flush=True)
            if record:
                wanted.append(record)
    return wanted


def schedule(cases: dict[str, Case], options: Options) -> Iterator[tuple[Record, Job]]:
    """This shard's jobs, each with the fields that identify its record."""
    chosen = {method for name in options.methods for method in GROUPS.get(name, [name])}
    shard, shards = options.shard
    skipped = set()
    most = max((count for case in cases.values() for count in case.seeds.values()), default=0)
    for turn in range(most if options.seeds is None else options.seeds):
        for position, (kind, case) in enumerate(cases.items()):
            methods = [
                name for name, count in case.seeds.items() if name in chosen and turn < count
            ]
            if not methods or kind in skipped:
                continue
            seed = turn + (0 if options.develop else case.first_seed)
            try:
                folds = list(case.folds(seed)) if case.folds else [None]
            except MissingTableError as error:
                print(f"Skipped {kind}: {error}.\n")
                skipped.add(kind)
                continue
            for fold, problem in enumerate(folds):
                if (turn + position + fold) % shards != shard:
                    continue
                extra = {"fold": fold, "folds": len(folds)} if len(folds) > 1 else {}
                extra |= {"recipe": case.recipe} if case.recipe else {}
                extra |= {"trial": True} if case.trial or seed < case.first_seed else {}
                for method in methods:
                    limit = options.max_seconds or case.max_seconds
                    heading = {"kind": kind, "method": method, "seed": seed} | extra
                    yield heading, Job(kind, case, method, seed, problem, limit)


def describe(record: Record) -> str:
    hidden = {"kind", "method", "probabilities", "truth", "unclear", "run", "recipe", "columns"}
    shown = {name: value for name, value in record.items() if name not in hidden}
    return f"{record['kind']} {record['method']} {records.line(shown)}"


def _cores() -> int | None:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _shard(text: str) -> tuple[int, int]:
    index, count = map(int, text.split("/"))
    if not 0 <= index < count:
        raise argparse.ArgumentTypeError(f"give 0/{count} to {count - 1}/{count}")
    return index, count


def main(arguments: list[str] | None = None) -> None:
    listing = "\n".join(f"  {name}: {' '.join(kinds)}" for name, kinds in SUITES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"suites and their kinds:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("suites", nargs="+", metavar="SUITE", help="a suite, or one kind")
    add("--kinds", nargs="+", help="only these kinds of the suites")
    add("--methods", nargs="+", choices=[*GROUPS, *GROUPS["all"]], help="ours by default")
    add("--seeds", type=int, help="at most this many a kind")
    add("--shard", type=_shard, help="0/2 and 1/2 each do half of the fits, on half of the cores")
    add("--develop", action="store_true", help="seeds from 0, which are never published")
    add("--redo", action="store_true", help="also the fits that the log has")
    add("--max-seconds", type=float, help="for a fit of vrnngp, in place of its kind's limit")
    add("--minutes", type=float, help="start no fit after this long")
    add("--results", type=Path, help="the log's folder, results/ by default")
    given = vars(parser.parse_args(arguments))
    kinds = [kind for name in given.pop("suites") for kind in SUITES.get(name, [name])]
    if unknown := set(kinds) - set(CASES):
        parser.error(f"unknown suites: {', '.join(sorted(unknown))}")
    only = given.pop("kinds", kinds)
    if unknown := set(only) - set(kinds):
        parser.error(f"not in these suites: {', '.join(sorted(unknown))}")
    cases, options = {kind: CASES[kind] for kind in kinds if kind in only}, Options(**given)

    shard, shards = options.shard
    if shards > 1 and any(case.processes for case in cases.values()):
        parser.error("timed cases need the whole machine: run them without --shard")
    if shards > 1 and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[shard::shards] or cores)
    if failed := sum("error" in record for record in run(cases, options)):
        parser.exit(1, f"Fits that failed: {failed}. The next run tries them again.\n")


if __name__ == "__main__":
    main()
