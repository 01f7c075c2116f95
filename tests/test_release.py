"""The public names, settings and flags of the first release, as a program uses them."""

from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC

import vrnngp
from tests import samples
from tests.samples import SHORT

pytestmark = pytest.mark.slow
X, y = samples.small()
NEW_X, NEW_Y = samples.small(6, seed=1)


def test_names():
    names = {}
    exec("from vrnngp import *", names)
    assert {"fit", "load", "Fit", "VRNNGPKernel", "find_neighbors"} <= set(names)
    assert {"nngp_log_density", "log_reference_prior"} <= set(names)
    assert issubclass(names["DataWarning"], UserWarning)
    assert issubclass(names["ConvergenceWarning"], UserWarning)
    assert {"datasets", "__version__"} <= set(dir(vrnngp))


@pytest.mark.parametrize(
    ("name", "arguments", "usual", "active"),
    [
        ("pepelyshev", {"n": 12, "d": 6}, (31, 20), [1, 2, 3]),
        ("sine", {"n": 12}, (100, 20), [1, 2]),
        ("friedman", {"n": 12, "d": 6}, (150, 50), [1, 2, 3, 4, 5]),
        ("product", {"n": 12, "d": 6}, (100, 30), [1, 2]),
        ("noise", {"n": 12, "d": 6}, (100, 20), []),
        ("semiconductor_like", {"n": 12}, (228, 77), [34, 41]),
    ],
)
def test_datasets(name, arguments, usual, active):
    make = getattr(vrnngp.datasets, name)
    table, target = make(**arguments, seed=1)
    assert (make()[0].shape, len(target)) == (usual, 12)
    assert table.attrs["active"] == [f"x{j}" for j in active]
    assert table.equals(make(*arguments.values(), seed=1)[0])


def test_settings_of_the_default_preset(tmp_path):
    settings = {
        "missing": "drop",
        "repeated_rows": "keep",
        "categorical": (),
        "always_include": ("a",),
        "expected_size": 1.0,
        "prior_weights": (1, 2, 1, 1),
        "size_prior": "geometric",
        "max_active": 4,
        "covariance": "blend",
        "num_neighbors": 39,
        "neighbor_search": "exact",
        "num_set_moves": 5,
        "move_probability": 0.9,
        "swap_probability": 0.2,
        "num_leapfrog_steps": 2,
        "target_accept": 0.85,
        "masses": "adapt",
        "seed": 3,
        "num_chains": 2,
        "num_warmup": 40,
        "num_samples": 20,
        "max_samples": 30,
        "chain_method": "sequential",
    }
    options = {"checkpoint": tmp_path / "run.nc", "checkpoint_seconds": 30, "progress": False}
    with ThreadPoolExecutor(2) as pool:
        options |= {"executor": pool, "chains_per_task": 2}
        fit = vrnngp.fit(X.assign(y=y), "y", "default", **settings, **options)
        assert fit.settings.items() >= settings.items()
        assert fit.extend(num_samples=5, progress=False, executor=pool) is fit
    fit.save(path=str(tmp_path / "fit.nc"))
    loaded = vrnngp.load(path=str(tmp_path / "fit.nc"))
    assert isinstance(loaded, vrnngp.Fit)
    assert (loaded.num_draws, loaded.selected) == (35, ["a", "b"])


def test_settings_of_the_paper_preset():
    settings = {
        "size_prior": "cubed_binomial",
        "covariance": "matern52",
        "reference_prior": "exact",
        "proposal_weights": (1, 2, 1, 1),
        "step_size": 0.1,
        "masses": (2, 1),
        "chain_method": "threads",
    }
    fit = vrnngp.fit(X=X.to_numpy(), y=y.to_numpy(), **samples.PAPER | SHORT | settings)
    assert fit.settings.items() >= settings.items()
    assert fit.inclusion_probabilities.index.tolist() == ["x0", "x1", "x2", "x3"]


@pytest.mark.parametrize(
    "settings",
    [
        {"missing": "error", "repeated_rows": "auto", "chain_method": "auto", "categorical": []},
        {"repeated_rows": "drop", "chain_method": "vectorized", "size_prior": "inverse"},
        {"covariance": "squared_exponential", "chain_method": "parallel", "always_include": 0},
        {"size_prior": lambda k: 1 / k, "prior_weights": {"a": 2}, "proposal_weights": {1: 2}},
        {"size_prior": [4, 3, 2, 1], "num_neighbors": 5, "neighbor_search": "approximate"},
        {"preset": "paper", "reference_prior": "approximate", "masses": "adapt"},
    ],
)
def test_values_that_would_each_need_compiling_are_accepted(settings, fit, tmp_path):
    """A checkpoint is compared only after all settings have passed."""
    fit.save(tmp_path / "run.nc")
    with pytest.raises(ValueError, match="The checkpoint"):
        vrnngp.fit(X, -y, **settings, checkpoint=tmp_path / "run.nc")


def test_selection_and_trust(fit):
    assert fit.selected == fit.select(threshold=0.9) == ["a", "b"]
    assert fit.select(fdr=0.01) == ["a", "b"]
    for series in fit.inclusion_probabilities, fit.inclusion_errors:
        assert series.index.tolist() == list("abcd")
    assert {"probability", "mcse", "beta_mean", "rho_median"} <= set(fit.summary())
    assert {"variables", "probability"} <= set(fit.top_models(count=2))
    assert {"r_hat", "ess"} <= set(fit.diagnostics())
    assert (fit.converged, fit.interrupted, fit.notes, fit.num_rows) == (True, False, [], 40)
    assert "converged" in fit.verdict
    assert fit.verdict in repr(fit)
    assert "<table" in fit._repr_html_()


def test_prediction(fit):
    options = {"X_new": NEW_X, "num_draws": 20, "num_neighbors": 40}
    mean, (lower, upper) = fit.predict(**options), fit.predict_interval(**options, level=0.5)
    assert ((lower < mean) & (mean < upper) & (upper < fit.predict_interval(NEW_X, 0.99)[1])).all()
    assert (abs(mean - NEW_Y) < 4 * fit.predict_std(**options)).all()
    assert fit.predict_draws(**options, seed=1).shape == fit.predict_draws(NEW_X, 20).shape
    assert fit.predict_draws(NEW_X).shape == (200, 6)
    effect = fit.effect("a", level=0.5, at={"b": 300})
    assert (effect.index.name, list(effect)) == ("a", ["mean", "lower", "upper"])


def test_plots(fit):
    ax = plt.subplots()[1]
    assert fit.plot_inclusion(top=3, ax=ax) is ax
    assert fit.plot_effect(variable="a", level=0.5, at={"b": 300}, ax=ax) is ax
    assert fit.plot_surface(first="a", second="b", at={"c": 5}, ax=ax) is ax
    assert fit.plot_predictions(X_new=NEW_X, y_new=NEW_Y, level=0.5, ax=ax) is ax
    for axes in fit.plot_trace(), fit.plot_chains(top=2):
        assert isinstance(axes.flat[0], plt.Axes)
    plt.close("all")


def test_arviz(fit):
    tree = fit.to_arviz(log_likelihood=True)
    assert {"active", "beta", "intercept", "rho", "gamma", "sigma2"} <= set(tree.posterior)
    assert {"column", "term"} <= set(tree.posterior.variables)
    assert {"lp", "acceptance_rate", "step_size", "diverging", "set_size"} <= set(tree.sample_stats)
    assert tree.log_likelihood["y"].shape == (4, fit.num_draws, 40)
    np.testing.assert_allclose(tree.observed_data["y"], y)


def test_estimator():
    counts = {"num_chains": 2, "num_warmup": 40, "num_samples": 30, "num_neighbors": 39}
    priors = {"expected_size": 1, "always_include": ["a"], "settings": {"missing": "drop"}}
    model = vrnngp.VRNNGPRegressor("default", **counts, **priors, random_state=1, progress=False)
    mean, std = model.fit(X=X, y=y).predict(X=NEW_X, return_std=True)
    assert mean.shape == std.shape == (6,)
    assert (model.feature_importances_ > 0.5).tolist() == [True, True, False, False]
    assert (model.converged_, model.n_features_in_) == (model.fit_.converged, 4)
    assert model.score(NEW_X, NEW_Y) > 0.8


def test_kernel():
    fields = "log_density", "accept_prob", "step_size", "diverging"
    fields += "set_moves_accepted", "failed_factorizations"
    kernel = vrnngp.VRNNGPKernel(X=X, y=y, preset="default", always_include="a")
    mcmc = MCMC(kernel, num_warmup=5, num_samples=5, progress_bar=False)
    with jax.enable_x64(True):
        mcmc.run(jax.random.key(0), extra_fields=fields)
        assert mcmc.get_samples()["active"][:, 0].all()
    assert set(fields) <= set(mcmc.get_extra_fields())
    assert {"beta", "intercept", "rho", "gamma", "sigma2"} <= set(mcmc.get_samples())


def test_pure_functions():
    points = np.linspace(0, 1, 6)[:, None] ** 2
    with jax.enable_x64(True):
        neighbors = vrnngp.find_neighbors(X=points, num_neighbors=2, exact=True)
        shared = {"X": points, "neighbors": neighbors, "rho": 0.5, "gamma": 0.9}
        density = vrnngp.nngp_log_density(residual=points[:, 0], **shared, sigma2=2.0)
        prior = vrnngp.log_reference_prior(**shared)
    assert np.asarray(neighbors)[:3].tolist() == [[-1, -1], [0, -1], [1, 0]]
    assert np.isfinite([density, prior]).all()


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
def test_command_line(tmp_path, monkeypatch, capsys):
    main = entry_points(group="console_scripts")["vrnngp"].load()
    monkeypatch.chdir(tmp_path)
    table = samples.mixed()[0].assign(y=samples.mixed()[1], Id=[f"r{i}" for i in range(40)])
    table.to_csv("data.csv", sep="\t", decimal=",", encoding="cp1252", index=False)
    config = "num_warmup = 40\nnum_samples = 30\nprogress = true\ncheckpoint_seconds = 30\n"
    (tmp_path / "config.toml").write_text(config)
    layout = "--encoding cp1252 --delimiter tab --decimal ,"
    fit = (
        "fit data.csv --target y --drop Id --categorical site --config config.toml --seed 1 "
        "--preset default --missing drop --output fit.nc --checkpoint run.nc --quiet"
    )
    assert main(f"{fit} {layout}".split()) == (0 if vrnngp.load("fit.nc").converged else 3)
    assert "Selected: dose, site" in capsys.readouterr().out
    predict = "predict fit.nc data.csv --level 0.5 --keep Id --output out.csv"
    assert main(f"{predict} {layout}".split()) == 0
    assert list(pd.read_csv("out.csv")) == ["Id", "mean", "lower", "upper"]
    assert main(["fit", "data.csv", "--target", "absent"]) == 2
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert vrnngp.__version__ in capsys.readouterr().out
