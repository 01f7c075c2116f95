"""Run studies from their config files, and print their tables. A stopped run resumes."""

import argparse
import math
import tomllib
from pathlib import Path

from benchmarks import report, run, suites, tables


def run_study(path: Path, given: argparse.Namespace) -> str:
    """Do the fits that the log lacks, and return the study's report."""
    config = tomllib.loads(path.read_text())
    source = tables.source(config["data"], tables.find_table(config["data"], given.table))
    case = suites.study(path, given.table, given.target, given.quick)
    minutes = 0 if given.report_only else math.inf
    options = run.Options(given.results, given.methods, given.seeds, minutes=minutes, verbose=False)
    records = run.run({path.stem: case}, options)
    return report.render(config, source + ", quick mode" * given.quick, records)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--quick", action="store_true", help="one split and short chains")
    parser.add_argument("--methods", nargs="+", choices=run.GROUPS["all"], default=["all"])
    parser.add_argument("--seeds", type=int, help="at most this many")
    parser.add_argument("--table", help="a CSV file to use in place of the study's own table")
    parser.add_argument("--target", help="its target column")
    parser.add_argument("--results", type=Path, default=Path("results"))
    parser.add_argument("--report-only", action="store_true", help="fit nothing new")
    given = parser.parse_args(arguments)
    if given.table and len(given.configs) > 1:
        parser.error("--table goes with one config")
    for path in given.configs:
        try:
            print(run_study(path, given), end="\n\n", flush=True)
        except tables.MissingTableError as error:
            print(f"Skipped {path.stem}: {error}.\n")


if __name__ == "__main__":
    main()
