"""The verdict on a run, from ArviZ's R-hat and effective sample size."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vrnngp._data.encoding import Encoding
from vrnngp._run.arviz_import import import_arviz
from vrnngp._run.chains import Draws
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import STATISTICS, ChainState
from vrnngp._support.messages import listing

MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_MCSE = 0.025  # two runs then differ by 0.1 at about three standard errors
# Stopping at the first pass favours errors that were estimated too low, most of all in short runs.
_AIMED_MCSE, _MANY_DRAWS = 0.02, 400
MAX_CHAIN_GAP = 0.3
MAX_DIVERGENT_SHARE = 0.01
MAX_CRAMPED_SHARE = 0.02
_MIN_DRAWS = 8
_HEAVY_MODE = 0.1
_STILL = 1e-3  # a conditional probability that spans less than this is as good as known


@dataclass(frozen=True)
class Verdict:
    """``indicators`` has a row for each candidate, ``parameters`` for each checked quantity."""

    indicators: pd.DataFrame
    parameters: pd.DataFrame
    complaints: tuple[str, ...]
    remarks: tuple[str, ...]  # what happened on the way, and leaves the draws valid
    more_draws_help: bool
    waiting_for: str  # the quantity furthest from its limit
    needed_draws: int  # for that, in each chain: a rough estimate

    @property
    def converged(self) -> bool:
        return not self.complaints

    def __str__(self) -> str:
        outcome = "The chains converged." if self.converged else "The chains have not converged."
        return " ".join([outcome, *self.complaints, *self.remarks])


def judge(
    encoding: Encoding, spec: Spec, problem: Problem, draws: Draws, states: ChainState
) -> Verdict:
    """Check the indicators, and the parameters that exist in every draw."""
    names = [encoding.names[j] for j in encoding.candidates]
    chances, num_draws = draws["inclusion"], draws["inclusion"].shape[1]
    indicators = _statistics(chances, names, "mean", _STILL)
    indicators["mcse"] = chances.std((0, 1)) / np.sqrt(indicators["ess"])
    quantities = _quantities(encoding, draws)
    parameters = _statistics(np.stack(list(quantities.values()), -1), list(quantities), "bulk", 0)
    gaps = _chain_gaps(names, draws)

    mixing = list(_mixing(indicators, parameters, gaps, num_draws))
    if mixing:
        mixing.append(
            f"Draw more with fit.extend({max(2 * num_draws, 500)}), or fit again with a larger "
            "num_samples, num_warmup or num_set_moves."
        )
    aim = _AIMED_MCSE if num_draws < _MANY_DRAWS else MAX_MCSE
    shortfalls = pd.concat(
        [
            ((indicators["mcse"] / aim) ** 2).rename(lambda name: f"the probability of {name!r}"),
            np.maximum(MIN_ESS / parameters["ess"], (parameters["r_hat"] - 1) / (MAX_R_HAT - 1)),
            ((gaps["most"] - gaps["least"]) / MAX_CHAIN_GAP) ** 2,
        ]
    ).fillna(1)
    return Verdict(
        indicators,
        parameters,
        complaints=(*mixing, *_faults(names, spec, problem, draws, states)),
        remarks=tuple(_remarks(draws, states)),
        more_draws_help=bool(mixing or indicators["mcse"].max() > aim),
        waiting_for=str(shortfalls.idxmax()),
        needed_draws=int(num_draws * np.clip(shortfalls.max(), 1, 1000)),
    )


def cramped(spec: Spec, problem: Problem, draws: Draws) -> float:
    """The share of draws in which some variable has no room to enter the set, or the kernel."""
    sizes, model, movable = problem.data.sizes, spec.model, problem.controls.proposal_weights > 0
    active, curved = draws["active"], draws.get("curved", draws["active"])
    waiting = (active == 0) & (active.sum(-1, keepdims=True) < problem.controls.max_active)
    full = (waiting * movable * sizes).max(-1) + active @ sizes > model.width
    waiting |= active > curved
    return float(
        (full | ((waiting * movable * sizes).max(-1) + curved @ sizes > model.kernel_width)).mean()
    )


def _mixing(
    indicators: pd.DataFrame, parameters: pd.DataFrame, gaps: pd.DataFrame, num_draws: int
) -> Iterator[str]:
    """Complaints that more draws can settle."""
    if num_draws < _MIN_DRAWS:
        yield f"{num_draws} draws a chain are too few to check."
    if (spans := gaps["most"] - gaps["least"]).max() > MAX_CHAIN_GAP:
        least, most = gaps.iloc[spans.argmax()]
        yield (
            f"The chains disagree on {spans.idxmax()}: its probability runs from {least:.2f} to "
            f"{most:.2f}."
        )
    elif (error := indicators["mcse"].max()) > MAX_MCSE:
        yield (
            f"The probability of {indicators['mcse'].idxmax()!r} has a Monte Carlo error of "
            f"{error:.3f}, above {MAX_MCSE}."
        )
    if (r_hat := parameters["r_hat"].max()) > MAX_R_HAT:
        yield (
            f"The chains disagree on {parameters['r_hat'].idxmax()}: R-hat is "
            f"{min(r_hat, 99):.2f}, above {MAX_R_HAT}."
        )
    elif (ess := parameters["ess"].min()) < MIN_ESS:
        yield (
            f"{parameters['ess'].idxmin()} has an effective sample size of {ess:.0f}, "
            f"below {MIN_ESS}."
        )


def _faults(
    names: list, spec: Spec, problem: Problem, draws: Draws, states: ChainState
) -> Iterator[str]:
    """Complaints that need another fit."""
    active, most = draws["active"], int(problem.controls.max_active)
    if broken := [name for name, values in draws.items() if not np.isfinite(values).all()]:
        yield f"Some draws of {listing(broken)} are not numbers. Fit again with another seed."
    diverging = (draws["diverging"].mean(1) * states.hmc_interval).clip(max=1).mean()
    if diverging > MAX_DIVERGENT_SHARE:
        yield (
            f"{diverging:.1%} of the HMC steps diverged. Fit again with target_accept=0.95, or a "
            "smaller step_size if you gave one."
        )
    if (unseen := _unseen_explanation(spec, problem, active)) is not None:
        yield (
            f"The set {listing([names[j] for j in np.flatnonzero(unseen)], 8)} seems to explain "
            "the target about as well, but the chains stay away from it, so the "
            "probabilities overstate the other columns. Compare fits with always_include."
        )
    if len(active) == 1:
        yield "One chain cannot show that it is stuck. Use num_chains=4."
    if problem.start.too_coarse:
        yield (
            f"The solver, {spec.model.solver.described()}, is too far from the exact GP here, and "
            "may hide weak drivers. Fit again without max_seconds, or with a larger max_rank."
        )
    left_out = ((active == 0) & (problem.controls.proposal_weights > 0)).any(-1)
    if (share := (left_out & (active.sum(-1) >= most)).mean()) > MAX_CRAMPED_SHARE:
        allowed = min(
            2 * most, len(names), int(problem.data.num_rows) - 2 * spec.model.smallest_set - 1
        )
        advice = (
            f"max_active={allowed}" if allowed > most else "a smaller expected_size, or more rows"
        )
        yield (
            f"{share:.0%} of the draws have as many variables as there is room for ({most}). "
            f"Fit again with {advice}."
        )
    elif (share := cramped(spec, problem, draws)) > MAX_CRAMPED_SHARE:
        yield (
            f"In {share:.0%} of the draws some variable has no room in the blocks that the run "
            f"chose. Fit again with max_active={most}, which keeps room for any set of that size."
        )


def _remarks(draws: Draws, states: ChainState) -> Iterator[str]:
    if count := int(np.count_nonzero(states.recalls)):
        yield f"{count} of {len(states.recalls)} had to be put back at the warm start."
    if count := int(draws["failed_factorizations"].sum()):
        yield f"{count:,} proposals were rejected for a numerically singular covariance."


def _chain_gaps(names: list, draws: Draws) -> pd.DataFrame:
    """The least and the greatest probability that a chain gives to each yes-or-no question."""
    shares = {repr(name): draws["inclusion"][..., j] for j, name in enumerate(names)}
    if "curved" in draws:
        shares |= {f"a curve in {name!r}": draws["curved"][..., j] for j, name in enumerate(names)}
    if "warp" in draws:
        shares["a warp of the target"] = draws["warp"] != 0
    means = np.array([values.mean(1) for values in shares.values()])
    return pd.DataFrame({"least": means.min(1), "most": means.max(1)}, index=list(shares))


def _quantities(encoding: Encoding, draws: Draws) -> dict[str, np.ndarray]:
    unchecked = {*STATISTICS, "intercept", "warp"}
    quantities = {k: v for k, v in draws.items() if v.ndim == 2 and k not in unchecked}
    quantities["the noise variance"] = draws["sigma2"] * (1 - draws["gamma"])
    quantities["the log density"] = draws["log_density"]
    if "warp" in draws and (draws["warp"] != 0).mean() > 0.5:
        quantities["warp"] = draws["warp"]
    curved = draws.get("curved", draws["active"]).min((0, 1))
    for j in np.flatnonzero(draws["active"].all((0, 1))):
        name = encoding.names[encoding.candidates[j]]
        if draws["rho"].ndim == 3 and curved[j]:
            quantities[f"rho of {name!r}"] = draws["rho"][..., j]
        first_column = (encoding.column_variable == j).argmax()
        quantities[f"beta of {name!r}"] = draws["beta"][..., first_column]
    return quantities


def _unseen_explanation(spec: Spec, problem: Problem, active: np.ndarray) -> np.ndarray | None:
    """A heavy mode of the warm start that next to no draw resembles.

    Where y hides z, the first is heavy merely because z was drawn under it.
    """
    modes, usual = problem.start.modes, active.mean((0, 1)) > 0.5
    weighed = list(zip(np.asarray(modes.members.active), modes.shares, strict=True))
    for members, share in weighed[spec.observation.hides_z :]:
        gained, lost = members & ~usual, usual & ~members
        if share > _HEAVY_MODE and gained.any() and lost.any():
            agreement = (active[..., gained | lost] == members[gained | lost]).mean(-1)
            if (agreement > 0.5).mean() < 0.01:
                return members
    return None


def _statistics(values: np.ndarray, labels: list, method: str, still: float) -> pd.DataFrame:
    """R-hat and ESS of each quantity in an array of shape (chain, draw, quantity).

    ArviZ's NaN would hide a quantity from a check. So one that spans no more than ``still`` has
    R-hat 1 and all its draws, and one that is not all numbers has the worst of both.
    """
    num_chains, num_draws, _ = values.shape
    sound = np.isfinite(values).all((0, 1))
    r_hat, ess = np.where(sound, 1, np.inf), np.where(sound, float(num_chains * num_draws), 1)
    moves = sound & (np.ptp(np.nan_to_num(values), axis=(0, 1)) > still)
    if num_draws < _MIN_DRAWS:
        r_hat[:] = ess[:] = np.nan
    elif moves.any():
        moving = values[..., moves].astype(float)
        if num_chains == 1:
            moving = moving[0, num_draws % 2 :].reshape(2, num_draws // 2, -1)
        import xarray as xr

        arviz, dims = import_arviz(), ["chain", "draw"]
        dataset = xr.Dataset({"v": ((*dims, "quantity"), moving)})
        # ArviZ 1 takes the dimensions from a setting of the user's, unless it is told.
        told = {} if arviz.__version__.startswith("0.") else {"sample_dims": dims}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            kind = "split" if method == "mean" else "rank"
            found = arviz.rhat(dataset.copy(), method=kind, **told)["v"]
            r_hat[moves] = np.nan_to_num(found, nan=np.inf)
            ess[moves] = np.nan_to_num(arviz.ess(dataset.copy(), method=method, **told)["v"], nan=1)
    return pd.DataFrame({"r_hat": r_hat, "ess": ess}, index=pd.Index(labels, dtype=object))
