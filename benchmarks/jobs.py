"""One method on one problem, as one record. As a program, it does so in a fresh process."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from multiprocessing.queues import SimpleQueue
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import measures, records, rivals
from benchmarks.records import Record
from benchmarks.suites import CASES, Case

_CAN_PIN = hasattr(os, "sched_setaffinity")


class Job(NamedTuple):
    kind: str
    method: str
    seed: int
    fold: int
    max_seconds: float | None


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0) if _CAN_PIN else range(os.cpu_count() or 1))


def take_cores(free: SimpleQueue) -> None:
    """Keep this worker to its own share of the machine."""
    if (own := free.get()) and _CAN_PIN:
        os.sched_setaffinity(0, own)
    threadpool_limits(len(own) or 1)


def _is_fresh(case: Case, job: Job) -> bool:
    return bool(case.processes) and (case.race or job.method not in rivals.METHODS)


def is_timed(case: Case, job: Job) -> bool:
    return case.timed and _is_fresh(case, job)


def perform(job: Job, deadline: float, case: Case | None = None) -> Record | None:
    """A failure is recorded under "error", beside what was measured in spite of it."""
    if (began := time.time()) >= deadline:
        return None
    case, record = case or CASES[job.kind], {"cores": len(cores())} | records.origin()
    with warnings.catch_warnings(action="ignore"), _noting_failure(record):
        record |= (_in_fresh_processes if _is_fresh(case, job) else score)(case, job)
    return record | {"took": time.time() - began}


def score(case: Case, job: Job) -> Record:
    if case.work:
        return case.work(job.seed)
    problem = list(case.folds(job.seed))[job.fold]
    record = {"truth": problem.truth, "unclear": problem.unclear or None}
    record = {name: value for name, value in record.items() if value is not None}
    if job.method in rivals.METHODS:
        with _timing(record):
            scorer = rivals.METHODS[job.method](problem, job.seed)
        return record | scorer()

    settings = {"max_seconds": job.max_seconds} | case.settings.get(job.method, {})
    with _timing(record):
        fit = measures.fit(job.method, problem, job.seed, settings)
    record |= measures.answer(fit) | {"limit": settings["max_seconds"]}
    if problem.inert is not None:
        record["decoys"] = len(set(fit.selected) & set(problem.inert))
    for measure in case.measures:
        with _noting_failure(record):
            record |= measure(fit, problem)
    return record


@contextmanager
def _timing(record: Record) -> Iterator[None]:
    began, used = time.perf_counter(), time.process_time()
    yield
    record |= {"seconds": time.perf_counter() - began, "cpu": time.process_time() - used}


@contextmanager
def _noting_failure(record: Record) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        record["error"] = type(error).__name__


def _in_fresh_processes(case: Case, job: Job) -> Record:
    """The first process's record, with the second's time. They share a cache of their own."""
    with tempfile.TemporaryDirectory() as folder:
        if case.primed:
            shutil.copytree(_primed().name, folder, dirs_exist_ok=True)
        results = [_in_process(folder, job) for _ in range(case.processes)]
    return results[0] | ({"second_seconds": results[1]["seconds"]} if results[1:] else {})


def _in_process(folder: str, job: Job) -> Record:
    """A rival has no time limit of its own, so it is stopped from outside."""
    try:
        limit = job.max_seconds if job.method in rivals.METHODS else None
        printed = _run_module(folder, "benchmarks.jobs", json.dumps(job), limit=limit)
    except subprocess.TimeoutExpired:
        return {"seconds": job.max_seconds, "limit": job.max_seconds}
    return json.loads(printed.splitlines()[-1])


def _run_module(folder: str, *arguments: str, limit: float | None = None) -> bytes:
    """In a fresh process whose only cache is this folder."""
    return subprocess.check_output(
        [sys.executable, "-m", *arguments],
        cwd=records.ROOT,
        env=os.environ | {"VRNNGP_CACHE": folder, "JAX_ENABLE_COMPILATION_CACHE": "false"},
        timeout=limit,
    )


@cache
def _primed() -> tempfile.TemporaryDirectory:
    """The cache of a machine that has fitted other tables. It is made once, and copied."""
    folder = tempfile.TemporaryDirectory()
    _run_module(folder.name, "benchmarks.priming")
    return folder


def main() -> None:
    """The time of a fit includes importing JAX, which nothing has loaded by then."""
    job = Job(*json.loads(sys.argv[1]))
    warnings.simplefilter("ignore")  # verdicts and checks are in the records
    case = CASES[job.kind]
    if job.kind == "density" and _CAN_PIN:
        os.sched_setaffinity(0, cores()[:1])
    record, unit = score(case, job), 1 if sys.platform == "darwin" else 1024
    if case.twice:
        record["second_seconds"] = score(case, job)["seconds"]
    users = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = unit * max(resource.getrusage(who).ru_maxrss for who in users)
    print(records.line(record | {"peak_gb": peak / 1e9}))


if __name__ == "__main__":
    main()
