"""The verdict on a run, from ArviZ's R-hat and effective sample size."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.encoding import Encoding
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._run.arviz_import import import_arviz
from vrnngp._run.chains import Draws
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._support.messages import listing

MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_MCSE = 0.025  # two runs then differ by 0.1 at about three standard errors
# Stopping at the first pass favours errors that were estimated too low. The exact GP's draws
# of a continuous target are cheap enough to leave a margin, unless they already number this many.
_AIMED_MCSE, _MANY_DRAWS = 0.018, 800
MAX_CHAIN_GAP = 0.3
MAX_DIVERGENT_SHARE = 0.01
_MIN_DRAWS = 8
_HEAVY_MODE = 0.1


@dataclass(frozen=True)
class Verdict:
    """``indicators`` has a row for each candidate, ``parameters`` for each checked quantity."""

    indicators: pd.DataFrame
    parameters: pd.DataFrame
    complaints: tuple[str, ...]
    more_draws_help: bool
    waiting_for: str  # the quantity furthest from its limit
    needed_draws: int  # for that, in each chain: a rough estimate

    @property
    def converged(self) -> bool:
        return not self.complaints

    def __str__(self) -> str:
        if self.converged:
            return "The chains converged."
        return "The chains have not converged. " + " ".join(self.complaints)


def judge(
    encoding: Encoding, spec: Spec, problem: Problem, draws: Draws, hmc_intervals: Any = 1
) -> Verdict:
    """Check the indicators, and the parameters that exist in every draw.

    ``hmc_intervals`` are each chain's sweeps for one step of HMC.
    """
    names = [encoding.names[j] for j in encoding.candidates]
    active = draws["active"]
    num_chains, num_draws = active.shape[:2]
    indicators = _statistics(active, names, "mean")
    shares = active.mean(1)
    probability = shares.mean(0)
    indicators["mcse"] = np.sqrt(probability * (1 - probability) / indicators["ess"])
    quantities = _quantities(encoding, draws)
    parameters = _statistics(np.stack(list(quantities.values()), -1), list(quantities), "bulk")

    mixing = []
    if num_draws < _MIN_DRAWS:
        mixing.append(f"{num_draws} draws a chain are too few to check.")
    if np.ptp(shares, axis=0)[j := np.ptp(shares, axis=0).argmax()] > MAX_CHAIN_GAP:
        mixing.append(
            f"The chains disagree on {names[j]!r}: its probability runs from "
            f"{shares[:, j].min():.2f} to {shares[:, j].max():.2f}."
        )
    elif (error := indicators["mcse"].max()) > MAX_MCSE:
        mixing.append(
            f"The probability of {indicators['mcse'].idxmax()!r} has a Monte Carlo error of "
            f"{error:.3f}, above {MAX_MCSE}."
        )
    if (r_hat := parameters["r_hat"].max()) > MAX_R_HAT:
        mixing.append(
            f"The chains disagree on {parameters['r_hat'].idxmax()}: R-hat is "
            f"{min(r_hat, 99):.2f}, above {MAX_R_HAT}."
        )
    elif (ess := parameters["ess"].min()) < MIN_ESS:
        mixing.append(
            f"{parameters['ess'].idxmin()} has an effective sample size of {ess:.0f}, "
            f"below {MIN_ESS}."
        )
    complaints = list(mixing)
    if mixing:
        complaints.append(
            f"Draw more with fit.extend({max(2 * num_draws, 500)}), or fit again with a larger "
            "num_samples, num_warmup or num_set_moves."
        )
    if (
        share := (draws["diverging"].mean(1) * hmc_intervals).clip(max=1).mean()
    ) > MAX_DIVERGENT_SHARE:
        complaints.append(
            f"{share:.1%} of the HMC steps diverged. Fit again with target_accept=0.95, or a "
            "smaller step_size if you gave one."
        )
    if (unseen := _unseen_explanation(problem, active)) is not None:
        complaints.append(
            f"The set {listing([names[j] for j in np.flatnonzero(unseen)], 8)} seems to explain "
            "the target about as well, but the chains stay away from it, so the "
            "probabilities overstate the other columns. Compare fits with always_include."
        )
    if num_chains == 1:
        complaints.append("One chain cannot show that it is stuck. Use num_chains=4.")
    if (share := _at_capacity(spec, problem, draws).mean()) > 0.01:
        complaints.append(
            f"{share:.0%} of the draws have as many variables as there is room for "
            f"({active.sum(-1).max()}). Raise max_active if the rows allow it, or choose a "
            "size prior that favours smaller sets."
        )
    cheap = isinstance(spec.model.solver, ExactSolver) and encoding.outcome == "continuous"
    aim = _AIMED_MCSE if cheap and num_draws < _MANY_DRAWS else MAX_MCSE
    shortfalls = pd.concat(
        [
            ((indicators["mcse"] / aim) ** 2).rename(lambda name: f"the probability of {name!r}"),
            np.maximum(MIN_ESS / parameters["ess"], (parameters["r_hat"] - 1) / (MAX_R_HAT - 1)),
        ]
    ).fillna(1)
    return Verdict(
        indicators,
        parameters,
        tuple(complaints),
        more_draws_help=bool(mixing or indicators["mcse"].max() > aim),
        waiting_for=str(shortfalls.idxmax()),
        needed_draws=int(num_draws * np.clip(shortfalls.max(), 1, 1000)),
    )


def _quantities(encoding: Encoding, draws: Draws) -> dict[str, np.ndarray]:
    shared = "gamma", "sigma2", "tau", "roughness", "group_share", "time_share", "time_range"
    quantities = {name: draws[name] for name in shared if name in draws}
    quantities["the noise variance"] = draws["sigma2"] * (1 - draws["gamma"])
    if "warp" in draws and draws["warp"].all():
        quantities["warp"] = draws["warp"]
    if draws["rho"].ndim == 2:
        quantities["rho"] = draws["rho"]
    curved = draws.get("curved", draws["active"]).min((0, 1))
    for j in np.flatnonzero(draws["active"].all((0, 1))):
        name = encoding.names[encoding.candidates[j]]
        if draws["rho"].ndim == 3 and curved[j]:
            quantities[f"rho of {name!r}"] = draws["rho"][..., j]
        first_column = (encoding.column_variable == j).argmax()
        quantities[f"beta of {name!r}"] = draws["beta"][..., first_column]
    return quantities


def _unseen_explanation(problem: Problem, active: np.ndarray) -> np.ndarray | None:
    """A heavy mode of the warm start that next to no draw resembles."""
    modes, usual = problem.start.modes, active.mean((0, 1)) > 0.5
    for members, share in zip(np.asarray(modes.members.active), modes.shares, strict=True):
        gained, lost = members & ~usual, usual & ~members
        if share > _HEAVY_MODE and gained.any() and lost.any():
            agreement = (active[..., gained | lost] == members[gained | lost]).mean(-1)
            if (agreement > 0.5).mean() < 0.01:
                return members
    return None


def _statistics(values: np.ndarray, labels: list, method: str) -> pd.DataFrame:
    """R-hat and ESS of each quantity in an array of shape (chain, draw, quantity).

    One that never moves has R-hat 1 and all its draws: ArviZ's NaN would hide it from a check.
    """
    num_chains, num_draws, count = values.shape
    r_hat, ess = np.ones(count), np.full(count, float(num_chains * num_draws))
    moves = np.ptp(values, axis=(0, 1)) > 0
    if num_draws < _MIN_DRAWS:
        r_hat[:] = ess[:] = np.nan
    elif moves.any():
        moving = values[..., moves].astype(float)
        if num_chains == 1:
            moving = moving[0, num_draws % 2 :].reshape(2, num_draws // 2, -1)
        import xarray as xr

        arviz = import_arviz()
        dataset = xr.Dataset({"v": (("chain", "draw", "quantity"), moving)})
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            kind = "split" if method == "mean" else "rank"
            r_hat[moves] = np.nan_to_num(arviz.rhat(dataset.copy(), method=kind)["v"], nan=np.inf)
            ess[moves] = np.nan_to_num(arviz.ess(dataset.copy(), method=method)["v"], nan=1)
    return pd.DataFrame({"r_hat": r_hat, "ess": ess}, index=pd.Index(labels, dtype=object))


def _at_capacity(spec: Spec, problem: Problem, draws: Draws) -> np.ndarray:
    """Draws whose set could not grow although there are variables left to add.

    Variables that pass through the kernel can as well wait in the trend. So the kernel is full
    only if those that stay there fill it.
    """
    sizes, active = np.bincount(problem.data.variable), draws["active"]
    left_out = (active == 0) & (problem.controls.proposal_weights > 0)
    overflows = (left_out * sizes).max(-1) + active @ sizes > spec.model.width
    overflows |= (draws.get("curved", active).mean((0, 1)) > 0.9) @ sizes >= spec.model.kernel_width
    return left_out.any(-1) & (overflows | (active.sum(-1) >= problem.controls.max_active))
