"""Run the notebooks and store their outputs. With --check, run them small and store nothing."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
# Run before a notebook's own cells in a check.
SHORT_CHAINS = """
import vrnngp

def short_fit(*arguments, fit=vrnngp.fit, **settings):
    return fit(*arguments, **settings | {"num_chains": 2, "num_warmup": 20, "num_samples": 20})

vrnngp.fit = short_fit
"""


def run(path: Path, check: bool) -> None:
    print(f"Running {path.name}", flush=True)
    notebook = nbformat.read(path, as_version=4)
    if check:
        notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORT_CHAINS))
    NotebookClient(notebook, record_timing=False, kernel_name="python3").execute(cwd=FOLDER)
    if not check:
        for cell in notebook.cells:
            if cell.cell_type == "code":  # progress bars and warnings hold local paths
                cell.outputs = [o for o in cell.outputs if o.get("name") != "stderr"]
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    os.environ["VRNNGP_QUICK"] = "1" if options.check else ""
    os.environ.pop("MPLBACKEND", None)
    # Stored outputs show times, so only a check runs two at once.
    with ProcessPoolExecutor(2 if options.check else 1) as pool:
        list(pool.map(partial(run, check=options.check), options.notebooks))


if __name__ == "__main__":
    main()
