"""Small tables. Compiling costs more than sampling, so most tests share these shapes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SHORT = {"num_warmup": 60, "num_samples": 60, "progress": False}
NNGP = {"remainder": True, "num_neighbors": 5, "progress": False}
PAPER = {
    "preset": "paper",
    "num_neighbors": 3,
    "num_samples": 500,
    "masses": (1, 1),
    "progress": False,
}


def small(n=40, seed=0):
    """y depends on a and b, in units far from standard."""
    rng = np.random.default_rng(seed)
    Z = rng.uniform(-1, 1, (n, 4))
    y = np.sin(3 * Z[:, 0]) + Z[:, 1] + 0.1 * rng.standard_normal(n)
    X = pd.DataFrame(Z * [2, 50, 1, 0.1] + [0, 300, 5, 0], columns=list("abcd"))
    return X, pd.Series(20 + 7 * y, name="y")


def mixed(n=40, seed=0):
    """y depends on dose, and is higher by 3 at the site called south."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "dose": rng.uniform(0, 4, n),
            "batch": 7.0,
            "site": rng.choice(["north", "south", "west"], n),
            "smoker": rng.random(n) < 0.5,
            "age": rng.integers(20, 70, n),
        }
    )
    y = np.sin(2 * X["dose"]) + 3 * (X["site"] == "south") + 0.1 * rng.standard_normal(n)
    return X, y.rename("response")


def oracle(name):
    return json.loads((ROOT / "tests" / "oracles" / f"{name}.json").read_text())


def python(code, **environment):
    """Run code in a new process, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_same_draws(first, second):
    for name, values in first._run.draws.items():
        np.testing.assert_array_equal(values, second._run.draws[name], err_msg=name)
