"""What there is to run. Suites that share a kind of problem share its fits."""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import corpus, feynman, problems, real, tables
from benchmarks import measures as m
from benchmarks.problems import Problem
from vrnngp import datasets

STUDIES = Path(__file__).parents[1] / "configs" / "studies"
FIRST_SEED = 1000  # of reported figures; the seeds below 100 are for development
# Lower seeds of the family, and of its binary kind, informed priors and moves.
_FAMILY_SEED, _BINARY_SEED = 2000, 4000
QUICK_SETTINGS = {"num_warmup": 100, "num_samples": 100}


@dataclass(frozen=True)
class Case:
    """One kind of problem, and what is done with it."""

    folds: Callable[[int], Iterable[Problem]] | None  # by seed; None for a part of the library
    seeds: dict[str, int]  # by method
    measures: tuple[m.Measure, ...] = ()
    once: tuple[m.Measure, ...] = ()  # taken on the first seed only, before the others
    max_seconds: float | None = 120
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by method
    processes: int = 0  # fresh ones, one after the other, that share an empty cache
    primed: bool = False  # their cache holds what the fit of one other table left
    first_seed: int = FIRST_SEED
    recipe: str | None = None
    trial: bool = False  # its records are never published


def study(
    path: Path, table: str | None = None, target: str | None = None, quick: bool = False
) -> Case:
    """The case that a study's config describes."""
    config = tomllib.loads(path.read_text())
    data = config["data"] | ({"target": target} if target else {})
    file, methods = tables.find_table(data, table), config["methods"]
    settings = {
        name: method.get("settings", {}) | (QUICK_SETTINGS if quick else {})
        for name, method in methods.items()
    }
    recipe = [data, file and hashlib.sha256(file.read_bytes()).hexdigest(), settings]
    measures = [m.errors, m.coverage, *(partial(m.refit, r) for r in config.get("refit", []))]
    measures += [m.interactions] * ("pair" in data) + [m.second_seed] * ("second_seed" in config)
    return Case(
        lambda seed: list(tables.splits(data, file, seed))[: 1 if quick else None],
        {name: 1 if quick else own.get("seeds", config["seeds"]) for name, own in methods.items()},
        tuple(measures),
        max_seconds=config.get("max_seconds", 600),
        settings=settings,
        # Another split of the same rows is no fresher, so real tables keep their splits.
        first_seed=0 if "file" in data else FIRST_SEED,
        recipe=hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:8],
        trial=bool(quick or table or target or ("file" in data and not file)),
    )


def _simulated(kind: str, seeds: dict[str, int], *measures: m.Measure, **more: Any) -> Case:
    first = _BINARY_SEED if kind == "binary" else _FAMILY_SEED
    return Case(lambda seed: [problems.make(kind, seed)], seeds, measures, first_seed=first, **more)


def _feynman(ratio: int) -> Case:
    """Each seed has its own equation."""

    def folds(seed: int) -> list[Problem]:
        equations = feynman.equations(develop=seed < FIRST_SEED)
        return [feynman.make(equations.iloc[seed % FIRST_SEED % len(equations)], ratio, seed)]

    return Case(folds, dict.fromkeys(["default", "dart"], feynman.NUM_REPORT), max_seconds=180)


def _decoys(name: str) -> Case:
    return Case(lambda seed: [real.with_decoys(name, 2, seed)], {"default": 3})


def _held_out(name: str, rivals: list[str], *measures: m.Measure, **split: Any) -> Case:
    seeds = dict.fromkeys(["default", *rivals], 1)
    return Case(
        lambda seed: tables.divide(real.load(name), seed, **split), seeds, measures, max_seconds=600
    )


def _paper(load: Callable[[int], Problem]) -> Case:
    return Case(lambda seed: [load(seed)], {"paper": 10}, max_seconds=180)


def _timed(load: Callable[[int], Problem], max_seconds: float, processes: int = 1) -> Case:
    return Case(
        lambda seed: [load(seed)], {"default": 1}, max_seconds=max_seconds, processes=processes
    )


def _of_corpus(name: str) -> Case:
    return Case(
        lambda seed: [corpus.make(name, seed)],
        dict.fromkeys(["default", *CORPUS_RIVALS], 1),
        (m.errors,),
        max_seconds=60,
        processes=1,
        primed=True,
    )


def _friedman(n: int, d: int) -> Callable[[int], Problem]:
    return lambda seed: tables.whole(*datasets.friedman(n, d, seed=seed))


_THREE = {"default": 10, "released": 10, "dart": 10}
_ONE = {"default": 1}
ODD = (
    "slipped_decimals",
    "sentinel",
    "t_noise",
    "growing_noise",
    "lognormal",
    "lognormal_inputs",
)
NOISE = ("skewed_noise", "heavy_noise")
DISCRETE = ("binary", "poisson", "negative_binomial")
DEPENDENT = ("lots", "drift")
LARGE = ("clean_10000", "outliers_10000", "binary_10000", "lots_10000", "drift_5000")
DECOYED = ("bodyfat", "concrete", "energy", "autompg", "airfoil", "ccpp", "pima", "biochemists")
SCORED, SCORERS = ("pima", "biochemists", "dietox"), ["glm", "forest_density", "gpboost_density"]
MESSY, TREES = ("nhanes", "ames", "airquality"), ["random_forest", "boosting"]
WEAK = {"weak_400": 3, "weak_400_lots": 3, "weak_1000": 2, "weak_1000_lots": 2}  # seeds
CORPUS_RIVALS = ("lasso", "random_forest", "boosting", "catboost")
PARTS = ("density", "search", "search_loss", "prior_effect", "sweep_default", "sweep_paper")

CASES: dict[str, Case] = {
    "clean": _simulated(
        "clean", _THREE | {"default": 20}, m.coverage, m.checks, m.contrasts, once=(m.report,)
    ),
    **{kind: _simulated(kind, _THREE, m.coverage) for kind in ODD},
    **{kind: _simulated(kind, _THREE) for kind in NOISE},
    **{kind: _simulated(kind, {"default": 10, "dart": 10}, max_seconds=300) for kind in DISCRETE},
    **{k: _simulated(k, {"default": 10, "untold": 10, "dart": 10}, m.checks) for k in DEPENDENT},
    "gaps": _simulated("gaps", {"default": 10}, m.coverage),
    "twins": _simulated("twins", {"default": 10}, m.credible_sets),
    "ishigami": _simulated("ishigami", {"default": 3}, m.importance, m.interactions),
    "sobol_g": _simulated("sobol_g", {"default": 3}, m.importance, m.interactions),
    "clean_10000": _simulated("clean_10000", _ONE, once=(m.report,), max_seconds=600),
    **{kind: _simulated(kind, _ONE, max_seconds=600) for kind in LARGE[1:]},
    **{f"{name}_decoys": _decoys(name) for name in DECOYED},
    **{name: _held_out(name, SCORERS, m.log_score, folds=5) for name in SCORED},
    **{name: _held_out(name, TREES, m.errors, share=0.2) for name in MESSY},
    **{f"corpus_{name}": _of_corpus(name) for name in corpus.TABLES},
    **{kind: _simulated(kind, {"default": n}, m.against_exact) for kind, n in WEAK.items()},
    "niehs2": Case(lambda seed: [real.load("niehs2")], _ONE, (m.against_exact,)),
    "paper_pepelyshev": _paper(lambda seed: tables.whole(*datasets.pepelyshev(seed=seed))),
    "paper_sine": _paper(lambda seed: tables.whole(*datasets.sine(seed=seed))),
    "paper_bodyfat": _paper(lambda seed: real.load("bodyfat")),
    "feynman_1": _feynman(1),
    "feynman_10": _feynman(10),
    "fit_100": _timed(_friedman(100, 20), 120, processes=2),
    "fit_eyedata": _timed(lambda seed: real.load("eyedata"), 180),
    "fit_nhanes": _timed(partial(real.with_decoys, "nhanes", 1), 180),
    "fit_ames": _timed(partial(real.with_decoys, "ames", 1), 240),
    "fit_wide": _timed(_friedman(300, 1000), 240),
    "fit_10000": _timed(_friedman(10_000, 50), 400),
    "fit_5000_wide": _timed(_friedman(5000, 1000), 600),
    "fit_100000": _timed(_friedman(100_000, 20), 1500),
    "fit_1000000": _timed(_friedman(1_000_000, 20), 5400),
    **{part: Case(None, _ONE, processes=1) for part in PARTS},
    **{path.stem: study(path) for path in sorted(STUDIES.glob("*.toml"))},
}

SUITES: dict[str, tuple[str, ...]] = {
    "robust": ("clean", *ODD, *NOISE),
    "outcomes": (*DISCRETE, *DEPENDENT, "gaps"),
    "drivers": ("clean", "twins", "ishigami", "sobol_g", "friedman"),
    "decoys": tuple(f"{name}_decoys" for name in DECOYED),
    "corpus": tuple(f"corpus_{name}" for name in corpus.TABLES),
    "weak": (*WEAK, "niehs2"),
    "scores": SCORED,
    "messy": MESSY,
    "large": LARGE,
    "feynman": ("feynman_1", "feynman_10"),
    "tidy": ("pepelyshev", "sine", "friedman", "product", "bodyfat", "concrete"),
    "paper": ("paper_pepelyshev", "paper_sine", "paper_bodyfat"),
    "speed": tuple(kind for kind in CASES if kind.startswith("fit_") and kind != "fit_1000000"),
    "million": ("fit_1000000",),
    "parts": PARTS,
    "studies": tuple(path.stem for path in sorted(STUDIES.glob("*.toml"))),
}
