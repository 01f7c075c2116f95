"""The runner and the page, with a rival that costs nothing."""

import pytest

from benchmarks import page, records, rivals, run
from benchmarks.page.results import Results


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


def go(folder, *options):
    run.main(["clean", "sentinel", "--methods", "dart", "--results", str(folder), *options])
    return list(records.read(folder / records.LOG).values())


def test_seeds_go_outermost_and_only_a_failed_fit_is_repeated(tmp_path, calls):
    with pytest.raises(SystemExit, match="1"):
        go(tmp_path, "--seeds", "3")
    assert calls == [2000, 2000, 2001, 2001, 2002, 2002]
    done = go(tmp_path, "--seeds", "3")
    assert calls[6:] == [2001]
    assert len(done) == 6 and not any("error" in record for record in done)
    assert "| One -999 | – | – | – | – | 75% / 1.0 (3) |" in page.render(Results(done))  # noqa: RUF001


def test_shards_divide_the_fits():
    def keys(shard):
        jobs = run.schedule({k: run.CASES[k] for k in ("sine", "lots")}, run.Options(shard=shard))
        return [records.key(heading) for heading, _ in jobs]

    first, second = keys((0, 2)), keys((1, 2))
    assert len(first) == len(second)
    assert sorted(first + second, key=str) == sorted(keys((0, 1)), key=str)


def test_development_seeds_are_not_published(tmp_path, calls):
    go(tmp_path, "--seeds", "1", "--develop")
    records.publish(go(tmp_path, "--seeds", "1"), tmp_path / "published")
    assert calls == [0, 0, 2000, 2000]
    assert [record["seed"] for record in records.read(tmp_path / "published").values()] == [
        2000
    ] * 2


def test_a_seed_counts_once_all_its_folds_are_done():
    def fold(seed, fold, mse):
        fields = {"seed": seed, "fold": fold, "folds": 2, "mse": mse, "cpu": 1}
        return {"kind": "sine", "method": "default"} | fields

    figures = Results([fold(0, 0, 1), fold(0, 1, 3), fold(1, 0, 100)]).errors("sine")
    assert (figures["seeds"], figures["mse"]) == (1, 2)


def test_reliability_counts_the_columns_that_a_record_leaves_out():
    record = {"kind": "t_noise", "method": "default", "seed": 2000, "converged": True}
    record |= {"columns": 20, "truth": ["x1", "x2"], "selected": ["x1", "x7"]}
    text = page.render(Results([record | {"probabilities": {"x1": 1.0, "x7": 0.95}}]))
    assert "| 0 to 0.1 | 18 | 5.6% |\n| 0.9 to 1 | 2 | 50.0% |" in text


def test_the_pages_match_the_published_records():
    for path, text in page.documents().items():
        assert path.read_text("utf-8") == text, "run: python -m benchmarks.page"
