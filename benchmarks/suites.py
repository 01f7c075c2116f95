"""What there is to run: a case for every figure of docs/benchmarks.md."""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks import measures as m
from benchmarks import problems
from benchmarks.data import corpus, effects, feynman, planted, real, tables, targets
from benchmarks.problems import Problem
from benchmarks.records import ROOT, Record
from benchmarks.work import commands
from vrnngp import datasets

STUDIES = ROOT / "configs" / "studies"
FIRST_SEED = 1000  # of reported figures; the seeds below 100 are for development
# Lower seeds of the family, and of its binary kind, informed priors and moves.
_FAMILY_SEED, _BINARY_SEED = 2000, 4000
QUICK_SETTINGS = {"num_warmup": 100, "num_samples": 100}


@dataclass(frozen=True)
class Case:
    """One kind of problem, and what is done with it."""

    folds: Callable[[int], Iterable[Any]]  # the problems, by seed
    seeds: dict[str, int]  # by method
    measures: tuple[m.Measure, ...] = ()
    work: Callable[[int], Record] | None = None  # by seed, in place of a fit and its measures
    max_seconds: float | None = 120
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # by method
    processes: int = 0  # fresh ones, one after the other, that share an empty cache
    timed: bool = True  # they have the machine to themselves
    primed: bool = False  # their cache holds what the fits of `priming` left
    twice: bool = False  # a process repeats its fit, for the time without compiling
    race: bool = False  # the rivals' times count, so every run measures them again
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


def _published_studies() -> dict[str, Case]:
    """A config's [page] gives the seeds of each method that the page shows."""
    pages = {path: tomllib.loads(path.read_text()).get("page") for path in STUDIES.glob("*.toml")}
    return {p.stem: replace(study(p), seeds=pages[p]) for p in sorted(pages) if pages[p]}


def _case(make: Callable[[int], Any], seeds: int, *measures: m.Measure, **more: Any) -> Case:
    """``others`` names further methods, which get as many seeds."""
    methods = dict.fromkeys(["default", *more.pop("others", ())], seeds)
    return Case(lambda seed: [make(seed)], methods, measures, **more)


def _simulated(kind: str, seeds: int, *measures: m.Measure, **more: Any) -> Case:
    first = _BINARY_SEED if kind == "binary" else _FAMILY_SEED
    return _case(partial(problems.make, kind), seeds, *measures, first_seed=first, **more)


def _work(name: str, seeds: int, *arguments: str, **more: Any) -> Case:
    """The module is imported late, as it may load JAX or a rival."""
    module, function = f"benchmarks.work.{name}".rsplit(".", 1)

    def work(seed: int) -> Record:
        return getattr(import_module(module), function)(*arguments, seed)

    return _case(lambda seed: None, seeds, work=work, **more)


def _feynman(ratio: float, seed: int) -> Problem:
    """Each seed has its own equation."""
    equations = feynman.equations(develop=seed < FIRST_SEED)
    return feynman.make(equations.iloc[seed % FIRST_SEED % len(equations)], ratio, seed)


def _held_out(name: str, rivals: list[str], *measures: m.Measure, **split: Any) -> Case:
    seeds = dict.fromkeys(["default", *rivals], 1)
    return Case(
        lambda seed: tables.divide(real.load(name), seed, **split), seeds, measures, max_seconds=300
    )


def _timed(make: Callable[[int], Any], limit: float, *measures: m.Measure, **more: Any) -> Case:
    return _case(make, 1, *measures, max_seconds=limit, **{"processes": 1} | more)


def _friedman(n: int, d: int) -> Callable[[int], Problem]:
    def make(seed: int) -> Problem:
        X_test, y_test = datasets.friedman(min(n, 100_000), d, seed=10_000 + seed)
        whole = tables.whole(*datasets.friedman(n, d, seed=seed))
        return replace(whole, X_test=X_test, y_test=y_test, scale=1.0)  # that of the noise

    return make


ODD = (
    "slipped_decimals",
    "sentinel",
    "t_noise",
    "growing_noise",
    "lognormal",
    "lognormal_inputs",
)
SCORERS = ["glm", "forest_density", "gpboost_density"]
CORPUS_RIVALS = ("lasso", "random_forest", "boosting", "catboost")
FEYNMAN_RATIOS = {"feynman": 1, "feynman_10": 10}  # of the signal's variance to the noise's
CALLS = ("summary", "importance", "contributions", "recommend", "report")
_LONG_RIVALS = ("dart_short", "gpboost_short")
_WEAK = {"weak_400": 3, "weak_400_lots": 3, "weak_1000": 2, "weak_1000_lots": 2}  # seeds
PEERS = {
    "default": "vrnngp",
    "dart": "DART",
    "catboost": "CatBoost",
    "ebm": "EBM",
    "gpboost": "GPBoost",
    "bayesian_linear": "SuSiE",
    "knockoffs": "Knockoffs",
}
PEER_TABLES = {
    "peers_straight": "Lines, 400 x 100",
    "peers_curves": "Curves and a pair, 600 x 20",
    "peers_surface": "A smooth surface, 300 x 8",
}
_PEERS_AT_HOME = ["bayesian_linear", "knockoffs"], ["ebm"], ["ebm", "gpboost"]
_DART: dict[str, Any] = {"others": ["dart"]}

# Timed kinds run in this order.
_SUITES: dict[str, dict[str, Case]] = {
    "first": {
        "example": _work("commands.example", 1, processes=1),
        "fit_100": _timed(_friedman(100, 20), 120, processes=2),
        "fit_later": _timed(_friedman(250, 40), 120, processes=2, primed=True),
    },
    "long": {
        "fit_10000": _timed(_friedman(10_000, 50), 180, m.errors, processes=2),
        "fit_100000": _timed(
            _friedman(100_000, 20), 300, m.errors, m.new_rows, others=_LONG_RIVALS, race=True
        ),
        "faint_10000": _simulated("faint_10000", 1, max_seconds=180, processes=1),
        "faint_100000": _simulated("faint_100000", 1, max_seconds=300, processes=1),
        "binary_10000": _simulated("binary_10000", 1, max_seconds=180, processes=1),
        "lots_10000": _simulated("lots_10000", 1, max_seconds=180, processes=1),
        "three_way_100000": _simulated("three_way_100000", 1, max_seconds=300, processes=1),
        "hidden_pair": _simulated("hidden_pair", 1, max_seconds=180, processes=1),
        "command_line": _timed(
            lambda seed: tables.data_file(commands.AIR_QUALITY), 180, work=commands.air_quality
        ),
    },
    "interfaces": {
        **{
            f"interfaces_{n}": _work("interfaces.timed", 1, n, processes=1)
            for n in ("300", "50000")
        },
        "vectorized": _work("interfaces.vectorized", 1, processes=1),
    },
    "peers": {
        kind: _simulated(kind, 3, m.errors, others=["dart", "catboost", *own], race=True)
        for kind, own in zip(PEER_TABLES, _PEERS_AT_HOME, strict=True)
    },
    "corpus": {
        f"corpus_{name}": _timed(
            partial(corpus.make, name), 60, m.errors, others=CORPUS_RIVALS, primed=True
        )
        for name in corpus.TABLES
    },
    "planted": {
        f"planted_{name}": _timed(partial(planted.make, name), 120, twice=True, race=True, **_DART)
        for name in planted.TABLES
    },
    "waiting": {
        f"waiting_{call}": _work("decisions.waiting", 1, call, processes=1, primed=True)
        for call in CALLS
    },
    "medium": {
        "fit_1000": _timed(_friedman(1000, 20), 120),
        "fit_wide": _timed(_friedman(300, 1000), 120),
        "fit_concrete": _timed(lambda seed: real.load("concrete"), 60),
        "fit_energy": _timed(lambda seed: real.load("energy"), 60),
        "fit_ames": _timed(lambda seed: real.load("ames"), 60),
    },
    "million": {"fit_1000000": _timed(_friedman(1_000_000, 20), 1500, m.errors)},
    "parts": {
        "density": _work("parts.density", 1, processes=1),
        "search": _work("parts.search", 1, processes=1),
        "shapes": _work("shapes.held", 1, processes=1, primed=True, timed=False),
        "search_loss": _work("approximations.search_loss", 1),
        "prior_effect": _work("approximations.prior_effect", 1),
    },
    "family": {
        "clean": _simulated(
            "clean", 6, m.coverage, m.checks, m.contrasts, m.spread, others=["dart", "independent"]
        ),
        **{kind: _simulated(kind, 3, m.coverage, m.spread, **_DART) for kind in ODD},
        **{kind: _simulated(kind, 3, **_DART) for kind in ("skewed_noise", "heavy_noise")},
        "binary": replace(  # ten after the one that compiles
            _simulated("binary", 1), seeds={"default": 11, "dart": 10}
        ),
        **{kind: _simulated(kind, 2, **_DART) for kind in ("poisson", "negative_binomial")},
        **{kind: _simulated(kind, 2, m.coverage, **_DART) for kind in ("lots", "drift")},
        "gaps": _simulated("gaps", 3, m.coverage),
    },
    "untold": {
        **{kind: _simulated(kind, 20, m.coverage) for kind in ("trending", "repeated_measures")},
        "uneven_noise": _simulated("uneven_noise", 10, m.coverage, m.spread),
        **{
            f"sorted_by_{key}": _simulated(f"sorted_by_{key}", 6, others=["independent"])
            for key in ("driver", "target")
        },
    },
    "trust": {
        "uncertain": _simulated("uncertain", 40, max_seconds=60, **_DART),
        "twins": _simulated("twins", 2, m.credible_sets),
        **{k: _simulated(k, 1, m.importance, m.interactions) for k in ("ishigami", "sobol_g")},
    },
    "weak": {
        **{kind: _simulated(kind, seeds) for kind, seeds in _WEAK.items()},
        "niehs2": _case(lambda seed: real.load("niehs2"), 1),
    },
    "targets": {
        **{k: _case(partial(targets.make, k), 10, targets.intervals) for k in targets.KINDS},
        "false_bounds": _work("bounds.false_bounds", 1),
    },
    "public": {
        f"public_{kind}": _work("public_targets.score", 3, kind)
        for kind in ("lifetimes", "ratings", "classes", "zeros")
    },
    "feynman": {
        kind: _case(partial(_feynman, ratio), feynman.NUM_REPORT, race=True, **_DART)
        for kind, ratio in FEYNMAN_RATIOS.items()
    },
    "effects": {"effects": _case(effects.make, 40, effects.truthfulness, max_seconds=60)},
    "decisions": {
        **{
            f"best_{surface}": _work("decisions.recommendation", 10, surface)
            for surface in ("branin", "hartmann", "friedman")
        },
        "explore": _work("decisions.exploration", 10),
        "contributions": _work("decisions.contributions", 1),
        "sensitivity": _work("decisions.sensitivity", 2),
    },
    "structure": {
        "specs": _work("structure.specs", 6),
        "modifier": _work("structure.modifier", 20, "0.7"),
        "no_modifier": _work("structure.modifier", 20, "0"),
        **{f"map_{k}": _work("structure.places", 3, k, "500") for k in ("straight", "curved")},
        "map_10000": _work("structure.places", 1, "curved", "10000", processes=1),
        "schools": _work("structure.schools", 1, processes=1),
    },
    "studies": _published_studies(),
    "held_out": {
        **{k: _held_out(k, SCORERS, m.log_score, folds=5) for k in ("pima", "biochemists")},
        "nhanes": _held_out("nhanes", ["random_forest", "boosting"], m.errors, share=0.2),
    },
}
CASES = {kind: case for suite in _SUITES.values() for kind, case in suite.items()}
SUITES = {name: tuple(suite) for name, suite in _SUITES.items()}
