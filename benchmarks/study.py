"""Run studies from their config files, and print their tables.

Each finished fit is appended to a file under --results, so a stopped run resumes.
"""

import argparse
import hashlib
import json
import time
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import report, tables
from benchmarks.methods import METHODS, Outcome

QUICK_SETTINGS = {"num_warmup": 100, "num_samples": 100}


def run_study(path: Path, options: argparse.Namespace) -> str:
    """Do the fits that the results file lacks, and return the study's report."""
    config = tomllib.loads(path.read_text())
    data = config["data"] | ({"target": options.target} if options.target else {})
    table = tables.find_table(data, options.table)
    source = tables.source(data, table)
    log = options.results / f"{path.stem}.jsonl"
    known = read_records(log)

    records = []
    for name, method in config["methods"].items():
        if options.methods and name not in options.methods:
            continue
        settings = method.get("settings", {})
        if options.quick and name in ("default", "paper"):
            settings = settings | QUICK_SETTINGS
        recipe = [data, table and hashlib.sha256(table.read_bytes()).hexdigest(), name, settings]
        digest = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:12]
        for seed in range(1 if options.quick else method.get("seeds", config["seeds"])):
            for split in tables.splits(data, table, seed):
                key = f"{digest}/{seed}/{split.fold}"
                if key not in known and not options.report_only:
                    known[key] = {"key": key} | score(name, split, seed, settings, config)
                    with log.open("a") as file:
                        file.write("\n" + json.dumps(known[key]))
                if key in known:
                    records.append(known[key])
                if options.quick:
                    break
    return report.render(config, source + ", quick mode" * options.quick, records)


def score(
    name: str, split: tables.Split, seed: int, settings: dict[str, Any], config: dict[str, Any]
) -> dict[str, Any]:
    """One method's record on one split."""
    began = time.perf_counter()
    outcome = METHODS[name](split, seed, settings)
    record = {"method": name, "seed": seed, "seconds": time.perf_counter() - began}
    record |= _errors(outcome, split) | outcome.extras | {"selected": outcome.selected}
    record["truth"] = split.X.attrs.get("active")
    if config.get("second_seed") and "probabilities" in record:
        record["again"] = METHODS[name](split, seed + 1000, settings).extras
    if outcome.selected and "probabilities" in record:
        kept = split._replace(X=split.X[outcome.selected], X_test=split.X_test[outcome.selected])
        record["refits"] = {
            rival: _errors(METHODS[rival](kept, seed, {}), split)
            for rival in config.get("refit", [])
        }
    return record


def read_records(log: Path) -> dict[str, dict[str, Any]]:
    """Earlier records by key. A line that a crash cut short is skipped, and so redone."""
    records = {}
    for line in log.read_text().splitlines() if log.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        records[record["key"]] = record
    return records


def _errors(outcome: Outcome, split: tables.Split) -> dict[str, float]:
    errors = (outcome.predictions - split.y_test.to_numpy()) / split.scale
    return {"mse": float(np.mean(errors**2)), "mad": float(np.mean(np.abs(errors)))}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--quick", action="store_true", help="one split and short chains")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS))
    parser.add_argument("--table", help="a CSV file to use in place of the study's own table")
    parser.add_argument("--target", help="its target column")
    parser.add_argument("--results", type=Path, default=Path("results"))
    parser.add_argument("--report-only", action="store_true", help="fit nothing new")
    options = parser.parse_args(arguments)
    if options.table and len(options.configs) > 1:
        parser.error("--table goes with one config")
    options.results.mkdir(parents=True, exist_ok=True)
    for path in options.configs:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # verdicts are counted in the report
                print(run_study(path, options), end="\n\n", flush=True)
        except tables.MissingTableError as error:
            print(f"Skipped {path.stem}: {error}.\n")


if __name__ == "__main__":
    main()
