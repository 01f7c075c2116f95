import gzip
import io
import re
import shutil
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import vrnngp
from tests import samples
from vrnngp._cli import main
from vrnngp._cli.files import read_config, write_table
from vrnngp._plan.problem import prepare
from vrnngp._plan.settings import make_settings

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


def run(command):
    return main(command.split())


@pytest.fixture(scope="module")
def saved(tmp_path_factory, mixed_fit):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    mixed_fit.save(path)
    return path.read_bytes()


@pytest.fixture
def folder(tmp_path, monkeypatch, saved):
    X, y = samples.mixed()
    table = X.assign(response=y, Id=["=1+1", "@x", "-3", "007", *map(str, range(10, 46))])
    table.to_csv(tmp_path / "data.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    (tmp_path / "known.nc").write_bytes(saved)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def calls(folder, monkeypatch, mixed_fit):
    """What the command passes to `vrnngp.fit`, which then does not run."""
    seen = []

    def fit(table, target, **settings):
        seen.append((table, settings))
        warnings.warn("A check failed.", vrnngp.ModelWarning, stacklevel=1)
        return mixed_fit

    monkeypatch.setattr(vrnngp, "fit", fit)
    return seen


def test_fit_gives_the_librarys_result(folder, capsys, mixed_fit):
    assert run("fit data.csv --target response --drop Id --seed 0 --output fit.nc") == 0
    printed = capsys.readouterr()
    assert "Selected: dose, site" in printed.out
    assert mixed_fit.verdict in printed.out
    assert "note: Constant columns" in printed.err
    samples.assert_same_draws(vrnngp.load("fit.nc"), mixed_fit)


def test_flags_override_the_config_and_an_unconverged_fit_is_saved(folder):
    (folder / "c.toml").write_text("num_warmup = 9\nnum_samples = 9\nseed = 1\n")
    assert (
        run("fit data.csv --target response --drop Id --config c.toml --seed 2 --output f.nc") == 3
    )
    settings = vrnngp.load("f.nc").settings
    assert (settings["num_samples"], settings["seed"]) == (9, 2)


def test_each_flag_becomes_its_setting(folder, calls, capsys):
    (folder / "t.csv").write_text("lot,day,w,a,b,y\n007,1,2,-200,ND,5\n07,2,3,4,5,6\n")
    flags = (
        "--noise normal --target-transform log --input-transform none --outcome count --groups lot "
        "--time day --sample-weight w --adjust-for a b --missing impute --na-values -200 ND "
        "--max-seconds 2.5 --cyclic day=7 a=0.5"
    )
    assert run(f"fit t.csv --target y {flags}") == 0
    ((table, settings),) = calls
    assert settings == {
        "noise": "normal",
        "target_transform": "log",
        "input_transform": "none",
        "outcome": "count",
        "groups": "lot",
        "time": "day",
        "sample_weight": "w",
        "adjust_for": ["a", "b"],
        "missing": "impute",
        "na_values": ["-200", "ND"],
        "max_seconds": 2.5,
        "cyclic": {"day": 7, "a": 0.5},
    }
    assert table["lot"].tolist() == ["007", "07"]
    np.testing.assert_array_equal(table[["a", "b"]], [[np.nan, np.nan], [4, 5]])
    assert "A check failed" not in capsys.readouterr().err  # the printed fit has the checks


def test_a_config_gives_cycles(folder, calls):
    (folder / "c.toml").write_text("cyclic = { age = 12 }\n")
    assert run("fit data.csv --target response --drop Id --config c.toml") == 0
    ((table, settings),) = calls
    encoding = prepare(table, "response", settings).table.encoding
    assert {v.name: v.cycles[0].period for v in encoding.variables if v.cyclic} == {"age": 12}


def test_a_fit_and_its_report_outlive_their_folder(folder, monkeypatch, capsys, mixed_fit):
    (folder / "out").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    monkeypatch.setattr(vrnngp, "fit", lambda *_, **__: shutil.rmtree("out") or mixed_fit)
    assert run("fit data.csv --target response --output out/f.nc --report out/r.html") == 2
    printed = capsys.readouterr()
    fit, report = re.findall(r"wrote (.*) in place of", printed.err)
    assert "Selected: dose, site" in printed.out
    samples.assert_same_draws(vrnngp.load(fit), mixed_fit)
    assert "dose" in Path(report).read_text("utf-8")


def test_ctrl_c_is_not_lost_in_a_library_that_is_loading(calls, monkeypatch):
    def swallowing(name):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("vrnngp._cli.import_module", swallowing)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job lacks
    assert (run("fit data.csv --target response"), calls) == (130, [])


@pytest.mark.parametrize(
    ("name", "read"),
    [("o.xlsx", pd.read_excel), ("o.parquet", pd.read_parquet), ("o.tsv", pd.read_table)],
)
def test_an_output_has_the_format_of_its_name(folder, mixed_fit, name, read):
    assert run(f"predict known.nc data.csv --keep Id --output {name}") == 0
    np.testing.assert_allclose(read(name)["mean"], mixed_fit.predict(samples.mixed()[0]))


def test_text_in_a_workbook_is_no_formula(tmp_path):
    write_table(pd.DataFrame({"=a": ["=1+1", "#N/A", "007", "b\x07c"]}), tmp_path / "o.xlsx")
    cells = [cell for (cell,) in openpyxl.load_workbook(tmp_path / "o.xlsx").active]
    assert [cell.value for cell in cells] == ["=a", "=1+1", "#N/A", "007", "b c"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_a_sheet_and_standard_input_give_the_same_table(folder, calls, monkeypatch):
    table = vrnngp.read_table("data.csv", text_columns=["Id"]).drop(columns="Id").round(6)
    with pd.ExcelWriter("book.xlsx") as book:
        table[::-1].to_excel(book, sheet_name="Old", index=False)
        table.to_excel(book, sheet_name="Runs", index=False)
    piped = gzip.compress(table.to_string(index=False).encode())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))
    assert run("fit book.xlsx --sheet Runs --target response") == 0
    assert run("fit - --target response") == 0
    assert [found.to_dict("list") for found, _ in calls] == [table.to_dict("list")] * 2


def test_a_report_of_several_problems_keeps_its_lines(folder, capsys):
    rows = [f"{'oops' if i == 2 else i % 4},{'' if i == 5 else i % 3},{i}" for i in range(12)]
    (folder / "t.csv").write_text("\n".join(["a,b,y", *rows]))
    assert run("fit t.csv --target y --missing error") == 2
    lines = capsys.readouterr().err.splitlines()
    (stray,), (gap,) = ([line for line in lines if part in line] for part in ("'oops'", "'b'"))
    assert stray != gap
    assert "line 4" in stray
    assert "line 7" in gap


def test_predict_writes_intervals_and_keeps_text_as_text(folder, capsys, mixed_fit):
    assert run("predict known.nc data.csv --level 0.5 --keep Id") == 0
    printed = capsys.readouterr().out
    table, X = pd.read_csv(io.StringIO(printed), dtype={"Id": str}), samples.mixed()[0]
    assert table["Id"][:4].tolist() == ["'=1+1", "'@x", "-3", "007"]
    expected = [mixed_fit.predict(X), *mixed_fit.predict_interval(X, 0.5)]
    np.testing.assert_allclose(table[["mean", "lower", "upper"]].T, expected)
    run("predict known.nc data.csv --level 0.5 --keep Id --output out.csv")
    assert (folder / "out.csv").read_text() == printed


def test_kept_cells_start_no_row_and_kept_names_hide_no_prediction(folder, capsys, mixed_fit):
    X, remarks = samples.mixed()[0][:3], ["a\r=1+1", 'b"\r\n"c', "d"]
    X.assign(mean=[7, 8, 9], remark=remarks).to_csv("new.csv", index=False, lineterminator="\r\n")
    assert run("predict known.nc new.csv --keep mean remark --output out.csv") == 0
    assert "'input_mean'" in capsys.readouterr().err
    table = pd.read_csv("out.csv")
    assert list(table) == ["input_mean", "remark", "mean", "lower", "upper"]
    assert (table["input_mean"].tolist(), table["remark"].tolist()) == ([7, 8, 9], remarks)
    np.testing.assert_allclose(table["mean"], mixed_fit.predict(X))


def test_unusable_rows_stop_prediction_or_come_out_empty(folder, capsys, mixed_fit):
    X = samples.mixed()[0][:4].reset_index(drop=True)
    new = X.assign(site=X["site"].astype(str), day=pd.date_range("2024-03-05", periods=4))
    new.loc[1, "site"], new.loc[2, "dose"] = "Atlantis", -200
    new.to_excel("new.xlsx", index=False)
    assert run("predict known.nc new.xlsx --na-values -200") == 2
    error = capsys.readouterr().err
    assert "--skip-unusable" in error
    assert "row 3" in error
    assert run("predict known.nc new.xlsx --na-values -200 --keep day --skip-unusable") == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["day"].tolist() == ["2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
    assert table.loc[1, ["mean", "lower", "upper"]].isna().all()
    assert table["mean"][2] == pytest.approx(mixed_fit.predict(X.assign(dose=np.nan))[2])
    np.testing.assert_allclose(table["mean"][[0, 3]], mixed_fit.predict(X)[[0, 3]])


def test_both_commands_ask_the_fit_for_its_report(calls, monkeypatch):
    asked = []
    monkeypatch.setattr(vrnngp.Fit, "report", lambda fit, path: asked.append((fit.selected, path)))
    assert run("fit data.csv --target response --report a.html") == 0
    assert run("report known.nc --output b.html") == 0
    assert [(list(names), str(path)) for names, path in asked] == [
        (["dose", "site"], "a.html"),
        (["dose", "site"], "b.html"),
    ]


def test_ratings_get_their_order_and_rows_their_time(folder, calls):
    (folder / "t.csv").write_text("a,lot,y\n1,01,good\n2,1,bad\n3,2,fair\n")
    assert (
        run("fit t.csv --target y --levels bad fair good --in-time-order --groups lot a:lot") == 0
    )
    ((table, settings),) = calls
    assert table["y"].cat.ordered
    assert table["y"].cat.codes.tolist() == [2, 0, 1]
    assert table["lot"].tolist() == ["01", "1", "2"]
    assert settings["time"].tolist() == [0, 1, 2]
    assert settings["groups"] == ["lot", ("a", "lot")]
    assert run("fit t.csv --target y --groups *") == 0
    assert calls[1][1]["groups"] == [("a", "lot")]


@pytest.mark.slow
def test_the_advice_to_draw_more_can_be_followed(folder, capsys):
    short = "--num-warmup 9 --num-samples 9 --output f.nc --report r.html"
    assert run(f"fit data.csv --target response --drop Id {short}") == 3
    printed, page = capsys.readouterr().out, Path("r.html").read_text("utf-8")
    command, count = re.search(r"`vrnngp (extend f.nc (\d+))`", printed).groups()
    assert command in page
    assert "fit.extend" not in printed + page
    assert "fit.extend" in repr(vrnngp.load("f.nc"))
    assert run(f"{command} --quiet") == (0 if vrnngp.load("f.nc").converged else 3)
    assert vrnngp.load("f.nc").num_draws == 9 + int(count)
    assert run("extend f.nc 5 --output g.nc") in (0, 3)
    assert vrnngp.load("g.nc").num_draws == vrnngp.load("f.nc").num_draws + 5


def written(command, capsys):
    assert run(command) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_explain_writes_contributions_or_a_table(folder, capsys, mixed_fit):
    found = written("explain known.nc data.csv --keep Id dose", capsys)
    assert list(found)[:3] == ["Id", "input_dose", "dose"]
    predicted = mixed_fit.predict(samples.mixed()[0])
    np.testing.assert_allclose(found.iloc[:, 2:].sum(axis=1), predicted - predicted.mean(), 0, 1e-6)
    summary = written("explain known.nc", capsys)
    np.testing.assert_allclose(summary["effect"], mixed_fit.summary()["effect"])
    assert written("explain known.nc --table outliers", capsys)["row"].tolist() == list(range(40))
    checks, pairs = (
        written(f"explain known.nc --table {t}", capsys) for t in ("checks", "interactions")
    )
    assert (list(checks)[:2], list(pairs)[:2]) == (["check", "value"], ["first", "second"])


@pytest.mark.slow
def test_recommend_reads_values_and_bounds(folder, capsys):
    """sin(2 dose) peaks at 0.79, and is least at 2.36."""
    best = written("recommend known.nc --goal max --over dose site --bounds dose=,2", capsys)
    assert (best["dose"][0], best["site"][0]) == (pytest.approx(0.79, abs=0.25), "south")
    least = written(
        "recommend known.nc --goal min --over dose --bounds dose=1,2,3 --at site=south", capsys
    )
    assert (least["dose"][0], least["mean"][0]) == (2, pytest.approx(3 + np.sin(4), abs=0.3))


@pytest.mark.validate
def test_from_a_workbook_with_lots_and_gaps_to_probabilities(folder, capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 4)), columns=["a", "b", "c", "age"]).assign(
        lot=[f"{i % 10:03d}" for i in range(60)],
        day=pd.date_range("2024-01-01", periods=60),
        w=rng.uniform(1, 2, 60),
    )
    table["y"] = np.where(table["a"] + 0.2 * rng.normal(size=60) > 0, "pass", "fail")
    table.loc[[3, 9], "b"] = -200
    table.to_excel("t.xlsx", index=False)
    flags = (
        "--groups lot --time day --sample-weight w --adjust-for age --missing impute "
        "--na-values -200 --outcome binary --input-transform none --max-seconds 600"
    )
    (folder / "c.toml").write_text("num_warmup = 100\nnum_samples = 100\nnum_chains = 2\n")
    status = run(f"fit t.xlsx --target y {flags} --config c.toml --output f.nc --report a.html")
    assert status == (0 if vrnngp.load("f.nc").converged else 3)
    assert "Selected: a" in capsys.readouterr().out
    assert run("report f.nc --output b.html") == 0
    assert all("<html" in Path(name).read_text("utf-8") for name in ("a.html", "b.html"))
    assert run("predict f.nc t.xlsx") == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))["probability"]
    np.testing.assert_allclose(found, vrnngp.load("f.nc").predict_proba(table), atol=1e-6)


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
        ("fit data.csv --target response --report data.csv", "--report would overwrite the input"),
        ("fit data.csv --target response --report no/r.html", "does not exist"),
        ("fit data.csv --target response --report f --output ./f", "overwrite the fit"),
        ("fit data.csv --target response --report f --checkpoint f", "overwrite the fit"),
        ("fit data.csv --target response --sheet Runs", "not a workbook"),
        ("report known.nc --output known.nc", "overwrite the input"),
        ("report data.csv --output r.html", "not a fit"),
        ("fit known.nc --target y", "not a text table"),
        ("fit data.csv --target site --levels north west", "lacks 'south'"),
        ("fit data.csv --target response --target-bounds 0", "two ends"),
        ("fit data.csv --target response --column-groups dose,age", "pairs such as"),
        ("fit data.csv --target response --time age --in-time-order", "not both"),
        ("extend known.nc 0", "at least 1"),
        ("extend known.nc 5 --report known.nc", "overwrite the input"),
        ("explain known.nc --output known.nc", "overwrite the input"),
        ("explain known.nc --part amount", "--outcome two_part"),
        ("recommend known.nc --goal best --over dose", "max, min or a number"),
        ("recommend known.nc --goal max --over does", "Did you mean 'dose'"),
        ("recommend known.nc --goal max --over dose --at age=old", "'age' a number, not 'old'"),
        ("recommend known.nc --goal max --over dose --bounds dose=3,1", "empty"),
        ("predict data.csv data.csv", "not a fit"),
        ("predict known.nc data.csv --output o.xls", "Use .csv, .tsv, .xlsx or .parquet"),
        ("explain known.nc --output o.csv.gz", "Cannot write a table as .gz"),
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


def test_the_shipped_config_is_the_paper_preset_with_the_published_sweep():
    config = read_config(samples.ROOT / "configs" / "paper.toml")
    assert make_settings(config) == make_settings(
        {"preset": "paper", "num_neighbors": 10, "num_warmup": 750, "proposal_weights": "equal"}
        | {"num_set_moves": 1, "move_probability": 0.6, "swap_probability": 0, "masses": (1, 1)}
    )
