"""The study runner, with cheap methods."""

import tomllib
from unittest.mock import patch

import pytest

from benchmarks import jobs, records
from benchmarks.data import tables
from benchmarks.run import GROUPS, main
from tests import samples
from vrnngp._plan.settings import make_settings

STUDIES = samples.ROOT / "configs" / "studies"


@pytest.fixture(autouse=True)
def no_data_folder(monkeypatch):
    monkeypatch.delenv(tables.DATA_VARIABLE, raising=False)


def run(name, folder, capsys, *options):
    main([name, "--study", "--workers", "1", "--results", str(folder), *options])
    return capsys.readouterr().out


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.stem)
def test_configs_name_known_methods_and_settings(path):
    for name, method in tomllib.loads(path.read_text())["methods"].items():
        assert name in GROUPS["all"]
        assert (make_settings(method.get("settings", {})).preset == "paper") == (name == "paper")


def test_a_study_resumes_after_a_cut_off_line(tmp_path, capsys):
    options = "--methods", "lasso"
    first = run("semiconductor", tmp_path, capsys, *options)
    assert "(simulated)" in first
    assert "as printed in the paper" in first
    log = tmp_path / records.LOG
    log.write_text(log.read_text()[:-20])
    with patch.object(jobs, "score", wraps=jobs.score) as score:
        second = run("semiconductor", tmp_path, capsys, *options)
    assert score.call_count == 1
    assert first.splitlines()[4].split("|")[:-2] == second.splitlines()[4].split("|")[:-2]


def test_the_table_used_is_stated(tmp_path, capsys):
    options = "--quick", "--methods", "lasso"
    assert "252-row table" in run("bodyfat", tmp_path, capsys, *options)
    assert "Skipped energy: set VRNNGP_DATA" in run("energy", tmp_path, capsys)
    X, y = samples.small()
    X.assign(quality=y).to_csv(tmp_path / "own.csv", index=False)
    own = "--table", str(tmp_path / "own.csv"), "--target", "quality"
    assert "own.csv, 40 rows" in run("semiconductor", tmp_path, capsys, *options, *own)


def test_folds_hold_out_each_row_once():
    splits = list(tables.splits({"generator": "sine", "folds": 5}, None, 0))
    assert sorted(row for split in splits for row in split.X_test.index) == list(range(100))
    assert all(split.X.index.intersection(split.X_test.index).empty for split in splits)
