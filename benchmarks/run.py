"""Run the benchmarks. Each fit is appended to a log, so a stopped run resumes.

The first seeds of the untimed kinds come first, one fit on each core. Then come the timed kinds,
one at a time, and then the other seeds, so that a run which is cut short has a like share of each.
"""

import argparse
import math
import multiprocessing
import time
import tomllib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks import jobs, measures, page, records, rivals, suites
from benchmarks.data import tables
from benchmarks.data.tables import MissingTableError
from benchmarks.jobs import Job
from benchmarks.records import Record
from benchmarks.suites import CASES, SUITES, Case

GROUPS = {"ours": [*measures.METHODS], "rivals": [*rivals.METHODS]}
GROUPS["all"] = GROUPS["ours"] + GROUPS["rivals"]
Task = tuple[Record, Job]  # the fields that identify a record, and the job that fills it


@dataclass
class Options:
    results: Path = Path("results")
    methods: Sequence[str] = ()  # all, but for the rivals' fits that are published
    seeds: int | None = None
    workers: int = 1
    develop: bool = False
    redo: bool = False
    max_seconds: float | None = None
    minutes: float = math.inf
    verbose: bool = True


def run(cases: dict[str, Case], options: Options) -> list[Record]:
    """Do the fits that the log lacks or that failed, and return the records of all that it has."""
    log, deadline = options.results / records.LOG, time.time() + 60 * options.minutes
    stages, known = schedule(cases, options), {} if options.redo else records.read(log)
    for tasks in stages:
        due = [task for task in tasks if "error" in known.get(records.key(task[0]), {"error": 1})]
        for record in _perform(due, cases, options.workers, deadline):
            records.append(log, record)
            if options.verbose:
                print(describe(record), flush=True)
    known, wanted = records.read(log), (records.key(h) for tasks in stages for h, _ in tasks)
    return [known[key] for key in wanted if key in known]


def schedule(cases: dict[str, Case], options: Options) -> tuple[list[Task], ...]:
    """The untimed first seeds, the timed fits, and the rest."""
    published = {} if options.methods else records.read(records.PUBLISHED)
    first, timed, rest = [], [], []
    for kind, case in cases.items():
        try:
            tasks = list(_tasks(kind, case, options))
        except MissingTableError as error:
            print(f"Skipped {kind}: {error}.\n")
            continue
        for share, heading, job in tasks:
            if job.method in rivals.METHODS and records.key(heading) in published and not case.race:
                continue
            stage = timed if jobs.is_timed(case, job) else rest if share else first
            stage.append((share, (heading, job)))
    stages = (sorted(stage, key=lambda pair: pair[0]) for stage in (first, timed, rest))
    return tuple([task for _, task in stage] for stage in stages)


def _tasks(kind: str, case: Case, options: Options) -> Iterator[tuple[float, Record, Job]]:
    """Each comes with the share of its kind's seeds that precede it."""
    chosen = {m for name in options.methods or ["all"] for m in GROUPS.get(name, [name])}
    counts = {method: count for method, count in case.seeds.items() if method in chosen}
    most, limit = max(counts.values(), default=0), options.max_seconds or case.max_seconds
    for turn in range(min(most, options.seeds or most)):
        seed = turn + (0 if options.develop else case.first_seed)
        folds = sum(1 for _ in case.folds(seed))
        for fold in range(folds):
            extra = {"fold": fold, "folds": folds} if folds > 1 else {}
            extra |= {"recipe": case.recipe} if case.recipe else {}
            extra |= {"trial": True} if case.trial or seed < case.first_seed else {}
            for method in (method for method, count in counts.items() if turn < count):
                heading = {"kind": kind, "method": method, "seed": seed} | extra
                yield turn / most, heading, Job(kind, method, seed, fold, limit)


def _perform(
    tasks: list[Task], cases: dict[str, Case], workers: int, deadline: float
) -> Iterator[Record]:
    if workers == 1 or any(jobs.is_timed(cases[job.kind], job) for _, job in tasks):
        for heading, job in tasks:
            if record := jobs.perform(job, deadline, cases[job.kind]):
                yield heading | record
        return
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for worker in range(workers):
        free.put(jobs.cores()[worker::workers])
    pool = ProcessPoolExecutor(workers, context, jobs.take_cores, (free,))
    try:
        headings = {pool.submit(jobs.perform, job, deadline): heading for heading, job in tasks}
        for future in as_completed(headings):
            if record := future.result():
                yield headings[future] | record
    finally:
        pool.shutdown(cancel_futures=True)


def describe(record: Record) -> str:
    hidden = {"kind", "method", "probabilities", "truth", "unclear", "recipe"}
    shown = {k: v for k, v in record.items() if k not in hidden | set(records.origin())}
    return f"{record['kind']} {record['method']} {records.line(shown)}"


def study(name: str, options: Options, **choices: Any) -> str:
    """Run a study with all the seeds and rivals of its config, and return its table."""
    config = tomllib.loads((path := suites.STUDIES / f"{name}.toml").read_text())
    try:
        file = tables.find_table(config["data"], choices.get("table"))
        source = tables.source(config["data"], file) + ", quick mode" * choices.get("quick", False)
    except MissingTableError as error:
        return f"Skipped {name}: {error}."
    options = replace(options, methods=options.methods or ["all"], verbose=False)
    return page.study(config, source, run({name: suites.study(path, **choices)}, options))


def main(arguments: list[str] | None = None) -> None:
    listing = "\n".join(f"  {name}: {' '.join(kinds)}" for name, kinds in SUITES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"suites and their kinds:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("suites", nargs="*", default=[], metavar="SUITE", help="a suite or a kind; by default all")
    add("--without", nargs="+", default=[], metavar="SUITE", help="leave these out")
    add(
        "--methods",
        nargs="+",
        choices=[*GROUPS, *GROUPS["all"]],
        help="by default ours, and the rivals where their fits are not published",
    )
    add("--seeds", type=int, help="at most this many a kind")
    add("--workers", type=int, default=len(jobs.cores()), help="for untimed fits; one a core")
    add("--develop", action="store_true", help="seeds from 0, which are never published")
    add("--redo", action="store_true", help="also the fits that the log has")
    add("--max-seconds", type=float, help="for a fit of vrnngp, in place of its kind's limit")
    add("--minutes", type=float, help="start no fit after this long")
    add("--results", type=Path, help="the log's folder, results/ by default")
    add("--study", action="store_true", help="the names are of configs/studies; print each in full")
    add("--quick", action="store_true", help="for a study: one split and short chains")
    add("--table", help="for a study: a CSV file to use in place of its own table")
    add("--target", help="that file's target column")
    given = vars(parser.parse_args(arguments))
    choices = {name: given.pop(name) for name in ("quick", "table", "target") if name in given}
    if given.pop("study", False):
        names, _ = given.pop("suites"), given.pop("without")
        for name in names:
            print(study(name, Options(**given), **choices), end="\n\n", flush=True)
        return
    kinds, without = (
        [kind for name in names for kind in SUITES.get(name, [name])]
        for names in (given.pop("suites") or SUITES, given.pop("without"))
    )
    if unknown := {*kinds, *without} - set(CASES):
        parser.error(f"unknown suites: {', '.join(sorted(unknown))}")
    cases = {kind: CASES[kind] for kind in kinds if kind not in without}
    if failed := sum("error" in record for record in run(cases, Options(**given))):
        parser.exit(1, f"Fits that failed: {failed}. The next run tries them again.\n")


if __name__ == "__main__":
    main()
