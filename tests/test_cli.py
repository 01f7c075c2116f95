import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from vrnngp._cli import main
from vrnngp._cli.commands import read_config
from vrnngp._run.settings import make_settings

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


def run(command):
    return main(command.split())


@pytest.fixture
def folder(tmp_path, monkeypatch, mixed_fit):
    X, y = samples.mixed()
    table = X.assign(response=y, Id=["=1+1", "@x", "-3", "007", *map(str, range(36))])
    table.to_csv(tmp_path / "data.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    mixed_fit.save(tmp_path / "known.nc")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_fit_gives_the_librarys_result(folder, capsys, mixed_fit):
    assert run("fit data.csv --target response --drop Id --seed 0 --output fit.nc") == 0
    printed = capsys.readouterr()
    assert "Selected: dose, site" in printed.out
    assert mixed_fit.verdict in printed.out
    assert "note: Constant columns" in printed.err
    samples.assert_same_draws(vrnngp.load("fit.nc"), mixed_fit)


def test_flags_override_the_config(folder):
    (folder / "c.toml").write_text("num_warmup = 9\nnum_samples = 9\nseed = 1\n")
    run("fit data.csv --target response --drop Id --config c.toml --seed 2 --output f.nc")
    settings = vrnngp.load("f.nc").settings
    assert (settings["num_samples"], settings["seed"]) == (9, 2)


def test_predict_writes_intervals_and_keeps_text_as_text(folder, capsys, mixed_fit):
    assert run("predict known.nc data.csv --level 0.5 --keep Id") == 0
    printed = capsys.readouterr().out
    table, X = pd.read_csv(io.StringIO(printed), dtype={"Id": str}), samples.mixed()[0]
    assert table["Id"][:4].tolist() == ["'=1+1", "'@x", "-3", "007"]
    expected = [mixed_fit.predict(X), *mixed_fit.predict_interval(X, 0.5)]
    np.testing.assert_allclose(table[["mean", "lower", "upper"]].T, expected)
    run("predict known.nc data.csv --level 0.5 --keep Id --output out.csv")
    assert (folder / "out.csv").read_text() == printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit none.csv --target y", "none.csv: No such file"),
        ("fit . --target y", "directory"),
        ("fit data.csv --target respons", "Did you mean 'response'"),
        ("fit data.csv --target response --drop ids", "Did you mean 'Id'"),
        ("fit data.csv --target response", "'Id' should hold numbers"),
        ("fit data.csv --target response --config typo.toml", "Did you mean 'num_chains'"),
        ("fit data.csv --target response --config broken.toml", "not valid TOML"),
        ("fit data.csv --target response --output data.csv", "overwrite the input"),
        ("fit data.csv --target response --output no/fit.nc", "does not exist"),
        ("fit known.nc --target y", "not a text table"),
        ("predict data.csv data.csv", "not a fit"),
        ("predict known.nc other.csv", "lacks the fitted columns"),
        ("predict known.nc data.csv --level 90", "between 0 and 1"),
    ],
)
def test_bad_input_gets_one_line(folder, capsys, command, message):
    (folder / "typo.toml").write_text("num_chain = 2")
    (folder / "broken.toml").write_text("seed: 2")
    (folder / "other.csv").write_text("a,b\n1,2\n")
    assert run(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_bad_usage_gets_one_line():
    done = subprocess.run(
        [sys.executable, "-m", "vrnngp", "fit", "x.csv"], capture_output=True, cwd=samples.ROOT
    )
    assert done.returncode == 2
    assert done.stderr.count(b"\n") == 1
    assert b"--target" in done.stderr


def test_the_shipped_config_is_the_paper_preset():
    config = read_config(samples.ROOT / "configs" / "paper.toml")
    assert make_settings(config) == make_settings({"preset": "paper", "num_neighbors": 10})
