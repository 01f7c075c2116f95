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
from typing import NamedTuple

from benchmarks import measures, records, rivals
from benchmarks.problems import Problem
from benchmarks.records import Record
from benchmarks.suites import CASES, FIRST_SEED, STUDIES, Case


class Job(NamedTuple):
    kind: str
    case: Case
    method: str
    seed: int
    problem: Problem | None
    max_seconds: float | None


def perform(job: Job) -> Record:
    """A failure is recorded under "error", beside what was measured in spite of it."""
    record: Record = {}
    fresh = job.case.processes and job.method not in rivals.METHODS
    with _noting_failure(record):
        record |= _in_fresh_processes(job) if fresh else score(job)
    return record


def score(job: Job) -> Record:
    if job.problem is None:
        from benchmarks import parts

        return parts.PARTS[job.kind]()
    problem = job.problem
    record = {"truth": problem.truth, "unclear": problem.unclear or None}
    record = {name: value for name, value in record.items() if value is not None}
    if job.method in rivals.METHODS:
        with _timing(record):
            scorer = rivals.METHODS[job.method](problem, job.seed)
        return record | scorer()

    settings = {"max_seconds": job.max_seconds} | job.case.settings.get(job.method, {})
    with _timing(record):
        fit = measures.fit(job.method, problem, job.seed, settings)
    record |= measures.answer(fit, problem) | {"columns": len(fit.inclusion_probabilities)}
    if problem.inert is not None:
        record["decoys"] = len(set(fit.selected) & set(problem.inert))
    wanted = job.case.once * (job.seed % FIRST_SEED == 0) + job.case.measures
    began = time.perf_counter()
    for measure in wanted:
        if job.method != "released" or measure in (measures.errors, measures.coverage):
            with _noting_failure(record):
                record |= measure(fit, problem)
    return record | {"measure_seconds": time.perf_counter() - began}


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


def _in_fresh_processes(job: Job) -> Record:
    """The first process's record, with the second's time. They share a cache that starts empty."""
    with tempfile.TemporaryDirectory() as folder:
        if job.case.primed:
            shutil.copytree(_primed().name, folder, dirs_exist_ok=True)
        arguments = folder, job.kind, job.method, job.seed, job.max_seconds
        results = [_in_process(*arguments) for _ in range(job.case.processes)]
    return results[0] | ({"second_seconds": results[1]["seconds"]} if results[1:] else {})


def _in_process(folder: str, *arguments: object) -> Record:
    finished = subprocess.run(
        [sys.executable, "-m", "benchmarks.jobs", json.dumps(arguments)],
        cwd=STUDIES.parents[1],
        env=os.environ | {"VRNNGP_CACHE": folder, "JAX_ENABLE_COMPILATION_CACHE": "false"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(finished.stdout.splitlines()[-1])


@cache
def _primed() -> tempfile.TemporaryDirectory:
    """The cache of a machine that has fitted one small table."""
    folder = tempfile.TemporaryDirectory()
    _in_process(folder.name, "corpus_Carseats", "default", 0, None)
    return folder


def main() -> None:
    """The time of a fit includes importing JAX, which nothing has loaded by then."""
    kind, method, seed, max_seconds = json.loads(sys.argv[1])
    warnings.simplefilter("ignore")
    if kind == "density" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    case = CASES[kind]
    (problem,) = case.folds(seed) if case.folds else [None]
    record = score(Job(kind, case, method, seed, problem, max_seconds))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(records.line(record | {"peak_gb": peak / 1e9}))


if __name__ == "__main__":
    main()
