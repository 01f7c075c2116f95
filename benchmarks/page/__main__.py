"""Write docs/benchmarks.md, its chart and the README's figures from benchmarks/results.jsonl."""

import argparse
from pathlib import Path

from benchmarks import measures, page, records
from benchmarks.page import chart, figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="add these runs' records first")
    for folder in parser.parse_args().folders:
        if not (folder / records.LOG).exists():
            parser.error(f"{folder} holds no {records.LOG}")
        records.publish(records.read(folder / records.LOG).values(), measures.METHODS)
    for path, text in page.documents().items():
        path.write_text(text, "utf-8")
    published = list(records.read(records.PUBLISHED).values())
    chart.draw(figures.Results(published), records.ROOT / "docs" / "peers.png")


if __name__ == "__main__":
    main()
