"""`fit` as a user meets it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.samples import SHORT, assert_same_draws
from vrnngp._plan.settings import make_settings
from vrnngp._run import posterior
from vrnngp._sampler import chains


@pytest.mark.parametrize("name", ["fit", "paper_fit", "nngp_fit"])
def test_finds_the_drivers(name, request):
    fit = request.getfixturevalue(name)
    assert fit.selected == ["a", "b"]
    assert fit.inclusion_probabilities.index.tolist() == list("abcd")
    assert fit.top_models().iloc[0]["variables"] == ("a", "b")
    assert fit.top_models(16)["probability"].sum() == pytest.approx(1)


def test_the_default_converges_and_leaves_jax_alone(fit):
    assert fit.converged
    assert (fit.inclusion_errors < 0.025).all()
    assert jax.numpy.zeros(1).dtype == np.float32


def test_one_seed_gives_one_result_however_it_is_run():
    first = vrnngp.fit(*samples.small(), **SHORT, seed=5)
    assert_same_draws(
        first, vrnngp.fit(*samples.small(), **SHORT, seed=5, chain_method="sequential")
    )
    with ThreadPoolExecutor(2) as pool:
        pooled = vrnngp.fit(*samples.small(), **SHORT, seed=5, executor=pool, chains_per_task=3)
    assert_same_draws(first, pooled)
    other = vrnngp.fit(*samples.small(), **SHORT, seed=6)
    assert (first._run.draws["sigma2"] != other._run.draws["sigma2"]).all()


@pytest.mark.validate
def test_chains_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        remote = vrnngp.fit(
            *samples.small(), **SHORT, executor=client.get_executor(), chains_per_task=2
        )
    assert_same_draws(remote, vrnngp.fit(*samples.small(), **SHORT))


@pytest.mark.parametrize("settings", [{}, samples.PAPER], ids=["default", "paper"])
def test_units_change_nothing_but_the_units(settings):
    X, y = samples.small()
    X["c"] = X["c"].round()  # so that neighbours tie
    changed = X * [1e9, 1, 0.3048, -1e-7] + [0, 273.15, 0, 0]
    changed["d"] *= -1
    first = vrnngp.fit(X, y, **settings | SHORT)
    second = vrnngp.fit(changed, 1.8 * y + 32, **settings | SHORT)
    assert_same_draws(first, second)
    np.testing.assert_allclose(second.predict(changed), 1.8 * first.predict(X) + 32)
    before, after = first.summary().loc["a"], second.summary().loc["a"]
    assert after["beta_mean"] == pytest.approx(before["beta_mean"] * 1.8 / 1e9)
    assert after["rho_median"] == pytest.approx(before["rho_median"] * 1e9, nan_ok=not settings)


def test_a_similar_table_compiles_nothing(fit):
    fit.predict(samples.small(9)[0])
    compiled = []

    def listen(event, duration, **_):
        compiled.extend(
            [event] * event.endswith(("backend_compile_duration", "mlir_module_duration"))
        )

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        vrnngp.fit(*samples.small(37, seed=1), **SHORT).predict(samples.small(10)[0])
        assert not compiled
        jax.jit(lambda x: x + 1)(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_chains_run_at_the_same_time():
    """Each chain waits for another, which would time out if they took turns."""
    meeting, run = threading.Barrier(2, timeout=120), chains._in_chunks

    def meet_first(*arguments, **options):
        meeting.wait()
        return run(*arguments, **options)

    with (
        patch.object(chains, "_in_chunks", meet_first),
        patch.object(chains, "available_cores", lambda: 2),
    ):
        assert vrnngp.fit(*samples.small(), **SHORT).num_draws == 60


def test_progress_shows_at_once_and_estimates_the_time(capsys):
    vrnngp.fit(*samples.small(), **SHORT | {"progress": True})
    shown = capsys.readouterr().err
    assert shown.lstrip("\r").startswith("pilot run")
    assert "120/120" in shown
    assert "<00:00" in shown


def test_always_include_and_zero_weight():
    fit = vrnngp.fit(*samples.small(), **SHORT, always_include="d", prior_weights={"a": 0})
    assert fit.inclusion_probabilities[["a", "d"]].tolist() == [0, 1]
    assert vrnngp.fit(*samples.small(), **SHORT, always_include=range(4)).selected == list("abcd")


def test_the_papers_tuning_values_are_settings():
    settings = (
        samples.PAPER | SHORT | {"step_size": 0.05, "masses": (2, 3), "move_probability": 1e-9}
    )
    run = vrnngp.fit(*samples.small(), **settings)._run
    assert (run.draws["step_size"] == 0.05).all()
    assert run.draws["set_moves_accepted"].sum() == 0
    assert run.sampler()[1].controls.masses.tolist() == [3, 2]  # gamma comes first in theta


@pytest.mark.parametrize("name", ["paper_fit", "nngp_fit"])
def test_the_step_size_is_tuned_before_the_draws_and_then_held(name, request):
    draws = request.getfixturevalue(name)._run.draws
    assert np.ptp(draws["step_size"]) == 0
    assert 0.6 < draws["accept_prob"].mean() < 0.95


def test_sampling_goes_on_until_convergence_unless_the_length_is_given():
    settings = {"num_warmup": 100, "num_samples": 10, "progress": False}
    with pytest.warns(vrnngp.ConvergenceWarning, match=r"fit\.extend"):
        short = vrnngp.fit(*samples.small(), **settings)
    assert (short.num_draws, short.converged) == (10, False)
    longer = vrnngp.fit(*samples.small(), **settings, max_samples=5000)
    assert longer.converged
    assert 10 < longer.num_draws < 5000


def test_an_exactly_linear_target():
    X, _ = samples.small()
    fit = vrnngp.fit(X, 2 * X["a"] - 0.1 * X["b"], progress=False)
    assert fit.selected == ["a", "b"]
    assert fit.summary()["beta_mean"][:2].tolist() == pytest.approx([2, -0.1], rel=1e-3)


def test_selection_rules(fit):
    probabilities = pd.Series([0.99, 0.6, 0.9, 0.0], list("abcd"))
    with patch.object(vrnngp.Fit, "inclusion_probabilities", probabilities):
        assert fit.selected == ["a", "b", "c"]
        assert fit.select(threshold=0.95) == ["a"]
        assert fit.select(fdr=0.06) == ["a", "c"]  # (0.01 + 0.1) / 2
        assert fit.select(fdr=0.5) == ["a", "b", "c"]
        assert fit.select(fdr=0.001) == []
    with pytest.raises(ValueError, match="fdr"):
        fit.select(fdr=5)


def test_summary_uses_the_draws_in_which_a_variable_is_active_or_in_the_remainder(nngp_fit):
    posterior, summary = nngp_fit.to_arviz(log_likelihood=False).posterior, nngp_fit.summary()
    own = posterior.sel(column="c", term="c")
    active = own["active"].to_numpy() == 1
    assert 0 < active.mean() < 0.5
    assert summary.loc["c", "beta_mean"] == pytest.approx(own["beta"].to_numpy()[active].mean())
    rho = posterior["rho"].sel(column="b").to_numpy()
    members = (rho > 0) & (rho < 1e8)
    assert 0 < members.mean() < 1
    assert summary.loc["b", "rho_median"] == pytest.approx(np.median(rho[members]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "best"}, "preset must be one of"),
        ({"num_chain": 2}, "Did you mean 'num_chains'"),
        ({"num_chains": 0}, "num_chains"),
        ({"num_samples": 2.5}, "num_samples"),
        ({"num_neighbors": -1}, "num_neighbors"),
        ({"seed": -1}, "seed"),
        ({"remainder": "yes"}, "remainder must be"),
        ({"remainder": False, "preset": "paper"}, "needs the default preset"),
        ({"step_size": float("nan")}, "step_size"),
        ({"move_probability": 2}, "move_probability"),
        ({"always_include": ["z"]}, "always_include names 'z'"),
        ({"always_include": ["a", "b"], "max_active": 1}, "always_include"),
        ({"expected_size": 4}, "expected_size must be below 4"),
        ({"expected_size": 2, "preset": "paper"}, "expected_size"),
        ({"prior_weights": [1, 2]}, "2 values for 4 columns"),
        ({"prior_weights": {"a": -1}}, "negative"),
        ({"prior_weights": [0, 0, 0, 0]}, "0 for every column"),
        ({"proposal_weights": {"a": 0}}, "'a'"),
        ({"size_prior": "invers"}, "Did you mean 'inverse'"),
        ({"size_prior": [0, 0, 0, 0]}, "no weight"),
        ({"masses": (1, 1)}, "paper"),
        ({"covariance": "blend", "preset": "paper"}, "needs the default preset"),
        ({"masses": 1, "preset": "paper"}, "two positive numbers"),
        ({"num_samples": 9, "max_samples": 8}, "max_samples"),
        ({"linear_probability": 1}, "linear_probability"),
        ({"noise": "robust", "preset": "paper"}, "noise='robust' needs the default preset"),
        ({"outcome": "count", "preset": "paper"}, "outcome='count' needs the default preset"),
        ({"groups": np.arange(40) % 5, "preset": "paper"}, "groups needs the default preset"),
        ({"adjust_for": "a", "preset": "paper"}, "adjust_for needs the default preset"),
        ({"executor": 4}, "Executor"),
        ({"num_samples": 10**9}, r"[\d,.]+ GB.*num_samples"),
    ],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        vrnngp.fit(*samples.small(), **settings, progress=False)


def test_four_settings_together_select_the_released_model():
    plain = {"noise": "normal", "target_transform": "none", "input_transform": "none"}
    assert make_settings(plain | {"outcome": "continuous"}).linear_probability == 0
    assert make_settings(plain).linear_probability == 0.3


def test_z_is_kept_for_the_same_draws_however_a_run_is_split():
    with patch.object(posterior, "_LATENT_VALUES", 0):
        whole = vrnngp.fit(*samples.small(), **SHORT)._run
        parts = vrnngp.fit(*samples.small(), **SHORT | {"num_samples": 7}).extend(
            53, progress=False
        )
        assert whole.posterior.kept.tolist() == list(range(0, 60, 8))
    np.testing.assert_array_equal(parts._run.latents, whole.latents)
    every = vrnngp.fit(*samples.small(), **SHORT)._run.latents
    np.testing.assert_array_equal(whole.latents, every[:, ::8])


def test_import_is_light():
    code = "import sys, vrnngp; print({'jax', 'pandas', 'arviz', 'matplotlib'} & set(sys.modules))"
    assert samples.python(code).strip() == "set()"


@pytest.mark.slow
def test_terms_without_curves_leave_them_to_a_remainder():
    X, y = samples.small()
    fit = vrnngp.fit(X, X["a"] ** 2 + 0.01 * y, max_rank=0, **SHORT)
    assert fit.solver.name == "terms and exact GP" and "a" in fit.selected
