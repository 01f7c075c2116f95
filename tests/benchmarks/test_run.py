"""The runner and the page, with a rival that costs nothing."""

import math
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from benchmarks import jobs, page, records, rivals, run
from benchmarks.page.figures import Results


@pytest.fixture
def calls(monkeypatch):
    """The seeds that the rival was called with. It fails on seed 2001 the first time."""
    seeds = []

    def rival(problem, seed):
        seeds.append(seed)
        if seed == 2001 and seeds.count(seed) == 1:
            raise RuntimeError("out of luck")
        return lambda: {"selected": ["x1", "x2", "x3", "x9"]}

    monkeypatch.setitem(rivals.METHODS, "dart", rival)
    return seeds


def ours(kind, seed=2000, **fields):
    heading = {"kind": kind, "method": "default", "seed": seed, "cores": 2, "cpu": 1, "took": 1}
    return heading | records.origin() | {"converged": True} | fields


def text_of(fits):
    return str(page.render(Results(fits)))


def go(folder, *options):
    options = "--methods", "dart", "--workers", "1", "--results", str(folder), *options
    run.main(["lognormal", "sentinel", *options])
    return list(records.read(folder / records.LOG).values())


def test_seeds_go_outermost_and_only_a_failed_fit_is_repeated(tmp_path, calls):
    with pytest.raises(SystemExit, match="1"):
        go(tmp_path, "--seeds", "3")
    assert calls == [2000, 2000, 2001, 2001, 2002, 2002]
    done = go(tmp_path, "--seeds", "3")
    assert calls[6:] == [2001]
    assert len(done) == 6 and not any("error" in record for record in done)
    own = ours("sentinel", truth=["x1"], selected=["x1"])
    text = text_of([*done, own])
    assert "| 75% / 1.00 (1) |" in text and "Lognormal target" not in text


def test_no_fit_starts_after_the_time_is_up(tmp_path, calls):
    assert go(tmp_path, "--minutes", "0") == calls == []


def test_first_seeds_then_timed_fits_then_the_rest_in_proportion():
    cases = {kind: run.CASES[kind] for kind in ("fit_100", "clean", "sentinel")}
    stages = run.schedule(cases, run.Options())
    first, timed, rest = (
        [(job.kind, job.seed) for _, job in tasks if job.method != "independent"]
        for tasks in stages
    )
    assert first == [("clean", 2000), ("sentinel", 2000)]  # DART's fits are published
    assert timed == [("fit_100", 1000)]
    assert rest[:3] == [("clean", 2001), ("clean", 2002), ("sentinel", 2001)]


@pytest.mark.slow
def test_workers_share_the_fits(tmp_path):
    options = run.Options(tmp_path, ["lasso"], seeds=1, workers=2)
    done = run.run({"sine": run.CASES["sine"]}, options)
    assert [record["fold"] for record in done if "mse" in record] == list(range(5))


def test_a_timed_fit_has_yet_to_import_jax():
    code = "import sys, benchmarks.jobs; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=records.ROOT, check=True)


def test_development_seeds_are_not_published(tmp_path, calls):
    go(tmp_path, "--seeds", "1", "--develop")
    records.publish(go(tmp_path, "--seeds", "1"), ["default"], tmp_path / "published")
    assert calls == [0, 0, 2000, 2000]
    assert [record["seed"] for record in records.read(tmp_path / "published").values()] == [
        2000
    ] * 2


def test_the_published_figures_are_from_one_run(tmp_path):
    def publish(*new):
        records.publish(new, ["default"], tmp_path / "published")
        return [key[:2] for key in records.read(tmp_path / "published")]

    publish(ours("clean"), ours("clean", method="dart"))
    assert len(publish(ours("gaps"))) == 3
    with pytest.raises(ValueError, match="several runs"):
        publish(ours("lots"), ours("drift", processor="another"))
    assert publish(ours("lots", commit="later")) == [("clean", "dart"), ("lots", "default")]


def test_a_seed_counts_once_all_its_folds_are_done():
    def fold(seed, fold, mse):
        fields = {"seed": seed, "fold": fold, "folds": 2, "mse": mse, "cpu": 1}
        return {"kind": "sine", "method": "default"} | fields

    results = Results([fold(0, 0, 1), fold(0, 1, 3), fold(1, 0, 100)])
    assert results.fits("sine", "mse").error() == "2.000 (1)"


def test_reliability_counts_the_columns_that_a_record_leaves_out():
    record = ours("uncertain", columns=20, truth=["x1", "x2"], selected=["x1", "x7"])
    text = text_of([record | {"probabilities": {"x1": 1.0, "x7": 0.9}}])
    assert "| 0 to 0.1 | 18 | 0% | 6% |\n| 0.9 to 1 | 2 | 95% | 50% |" in text


@pytest.mark.parametrize(
    "fault", [{}, {"limit": 50}, {"converged": False}, {"selected": ["x1", "x2"]}]
)
def test_only_a_finished_and_right_fit_makes_a_headline(fault):
    record = ours("fit_10000", seconds=50, limit=180, truth=["x1"], selected=["x1"])
    assert ("50 s" in page.render(Results([record | fault])).headlines()) == (not fault)


def test_the_cache_is_primed_once_and_each_job_gets_a_copy(monkeypatch):
    seen = []

    def run_module(folder, module, *arguments, limit=None):
        seen.append((module, len(list(Path(folder).iterdir()))))
        (Path(folder) / str(len(seen))).touch()
        return b"{}"

    monkeypatch.setattr(jobs, "_run_module", run_module)
    monkeypatch.setattr(jobs, "_primed", cache(jobs._primed.__wrapped__))
    for kind in ("corpus_ais", "waiting_report", "planted_brca"):
        assert "error" not in jobs.perform(jobs.Job(kind, "default", 0, 0, 60), math.inf)
    jobs._primed().cleanup()
    assert seen == [("benchmarks.priming", 0), *(("benchmarks.jobs", n) for n in (1, 1, 0))]


@pytest.mark.parametrize("kind", [kinds[0] for kinds in run.SUITES.values()])
def test_a_page_needs_no_suite(kind):
    """A later run of one suite, whose fit failed, leaves no figure of the published run."""
    rival = [r for r in records.read(records.PUBLISHED).values() if r["method"] in rivals.METHODS]
    results = Results([*rival, ours(kind, 1000, error="ValueError")])
    assert "| vrnngp |" not in str(page.render(results)).replace("| Table | vrnngp |", "")
    assert page.render(results).headlines() == ""


def test_the_corpus_has_its_totals_and_the_last_release_only_from_the_same_machine():
    def fit(name, seconds, mse, **more):
        fields = {"selected": [], "solver": "terms", "decoys": 1, "seconds": seconds, "mse": mse}
        own = ours(f"corpus_{name}", 1000, **fields, **more)
        return [own, own | {"method": "lasso", "mse": 0.5}]

    same = "AMD EPYC (family 26, model 2)"
    fits = fit("Carseats", 2.1, 0.1, processor=same) + fit("Hitters", 4.1, 1, processor="another")
    assert "| 3.1 s | 2 of 2 | 2 |  | 1.00 |" in text_of(fits)
    release = text_of(fits).split("The last release")[1]
    assert "| Carseats | 8.4 s | 2.1 s | 0.25 |" in release and "Hitters" not in release


def test_a_race_says_when_its_rival_ran_earlier():
    fields = {"truth": ["a", "b"], "selected": ["a", "c"], "seconds": 9, "second_seconds": 2}
    own = ours("planted_brca", **fields)
    text = text_of([own, own | {"method": "dart"}])
    assert "| All | vrnngp | 1 of 2 | 1 | 1 of 1 | 9 s | 2 s |" in text
    assert "an earlier run" not in text
    assert "an earlier run" in text_of([own, own | {"method": "dart", "commit": ""}])


def test_the_pages_match_the_published_records():
    for path, text in page.documents().items():
        assert path.read_text("utf-8") == text, "run: python -m benchmarks.page"
