"""One JSON line a fit. Runs append to a log, and the reported fits are kept in results.jsonl."""

import json
import platform
import re
import subprocess
from collections.abc import Container, Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]

ROOT = Path(__file__).parents[1]
PUBLISHED = Path(__file__).with_name("results.jsonl")
LOG = "records.jsonl"  # in the folder of --results


@cache
def origin() -> Record:
    """The last commit that changed the library, and what it runs on."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "vrnngp"]
        return subprocess.check_output(command, cwd=ROOT, text=True).strip()

    commit, processor = "unknown", platform.processor() or platform.machine()
    with suppress(OSError, subprocess.CalledProcessError):
        commit = git("log", "-1", "--format=%h") + "-dirty" * bool(git("status", "--short"))
    with suppress(OSError, KeyError):
        cpu = dict(re.findall(r"(.+?)\t+: (.+)", Path("/proc/cpuinfo").read_text()))
        processor = f"{cpu['model name']} (family {cpu['cpu family']}, model {cpu['model']})"
    software = f"Python {platform.python_version()} and JAX {version('jax')}"
    return {"commit": commit, "processor": processor, "software": software}


def key(record: Record) -> tuple:
    """``recipe`` tells a study's fits from those with another table or other settings."""
    names = "kind", "method", "seed", "fold", "recipe"
    return tuple(record.get(name) for name in names)


def read(path: Path) -> dict[tuple, Record]:
    """The last record of each fit. A line that a crash cut short is skipped, and so redone."""
    records = {}
    for line in path.read_text("utf-8").splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        records[key(record)] = record
    return records


def append(path: Path, record: Record) -> None:
    """One unbuffered write in append mode, so that two processes' lines never mix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab", buffering=0) as file:
        file.write(b"\n" + line(record).encode())


def publish(records: Iterable[Record], own: Container[str], path: Path = PUBLISHED) -> None:
    """Add all but the trials to the published file, in place of earlier records of those fits.

    The ``own`` methods' records must share one origin, so another run's replace them all.
    """

    def origins(records: list[Record]) -> set[tuple]:
        return {tuple(r[name] for name in origin()) for r in records if r["method"] in own}

    old, new = list(read(path).values()), [r for r in records if not r.get("trial")]
    if len(origins(new)) > 1:
        raise ValueError(f"These records are from several runs: {sorted(origins(new))}.")
    if len(origins(old + new)) > 1:
        old = [record for record in old if record["method"] not in own]
    latest = {key(record)[:4]: record for record in old + new}
    path.write_text("".join(sorted(line(r) + "\n" for r in latest.values())), "utf-8")


def line(record: Record) -> str:
    """Compact JSON with four significant digits."""
    plain = json.dumps(record, default=lambda value: np.asarray(value).tolist())
    rounded = json.loads(plain, parse_float=lambda text: float(f"{float(text):.4g}"))
    return json.dumps(rounded, separators=(",", ":"))
