"""A paragraph on the method as it was run, to paste into a paper."""

import numpy as np

from vrnngp._data.outcomes import KINDS
from vrnngp._model.size_priors import DEFAULT_RATIO
from vrnngp._results.findings import LEVEL, Findings
from vrnngp._run.run import Run
from vrnngp._support.version import __version__

_SOURCE = (
    'Posch, Arbeiter, Truden, Pleschberger and Pilz, "Variable Selection Using Nearest Neighbor '
    'Gaussian Processes"'
)
_COVARIANCES = {
    "blend": "a learnt blend of the Matérn 5/2 and squared exponential covariances",
    "matern52": "the Matérn 5/2 covariance",
    "squared_exponential": "the squared exponential covariance",
}
_GAPS = {
    "impute": "Missing inputs were imputed, and marked by an indicator.",
    "drop": "Rows with missing values were left out.",
}


def paragraph(findings: Findings) -> str:
    run = findings.run
    sentences = [*_model(run), *_prior(run), *_table(run), _solver(run), *_sampling(run)]
    sentences.append(
        "A column was selected if its posterior inclusion probability exceeded 0.5. Effects are "
        "changes in the mean response from a column's lower to its upper quartile"
        f"{', or across a step' * bool(findings.steps)}, averaged over the rows, with central "
        f"{LEVEL:.0%} credible intervals."
    )
    return " ".join(filter(None, sentences))


def _model(run: Run) -> list[str]:
    settings, encoding, draws = run.settings, run.table.encoding, run.draws
    paper, of_terms = settings.preset == "paper", "terms" in draws
    trend = "a sum of lines, curves and interactions of pairs" if of_terms else "a linear trend"
    ranges = "one range under a reference prior" if paper else "a range for each column"
    covariance = _COVARIANCES.get(settings.covariance, f"the covariance {settings.covariance}")
    process = f" plus a Gaussian process with {covariance}, and {ranges}" * bool(run.form.width)
    return [
        f"Drivers of {encoding.target.name} were selected among {len(encoding.candidates):,} "
        f"candidate columns, from {len(run.table.y):,} rows, by Bayesian variable selection with "
        f"Gaussian processes (vrnngp {__version__}), "
        f"{'as published by' if paper else 'in a revision of the method of'} {_SOURCE}.",
        f"The mean was {trend}{process}.",
        "Each nonlinear column also had an additive curve of its own." * ("bend" in draws),
        KINDS[encoding.outcome].method,
        "The target's logarithm was modelled." * encoding.target.transformed,
        "A monotone transformation of the target was learnt with the rest." * ("warp" in draws),
        "The noise was a mixture that allows for outliers." * ("outlier_weights" in draws),
    ]


def _prior(run: Run) -> list[str]:
    settings, groups = run.settings, list(dict(run.settings.column_groups or ()))
    if settings.expected_size is not None:
        size = f"geometric, with mean {settings.expected_size:g}"
    elif isinstance(settings.size_prior, str):
        size = {
            "geometric": f"geometric, with ratio {DEFAULT_RATIO}",
            "inverse": "such that each set of k columns had the weight 1/k",
        }.get(settings.size_prior, settings.size_prior.replace("_", " "))
    else:
        size = "specified by the analyst"
    return [
        _naming("The prior chose among groups of columns ({}), and then within them.", groups),
        f"The prior on the number of {'active groups' if groups else 'drivers'} was {size}.",
        "Columns had unequal prior weights." * (settings.prior_weights is not None),
        _naming("Always included: {}.", list(settings.always_include)),
    ]


def _table(run: Run) -> list[str]:
    settings, table, encoding = run.settings, run.table, run.table.encoding
    factors = [factor.name for factor in encoding.factors]
    skewed = [variable.name for variable in encoding.variables if variable.transformed]
    return [
        _naming("The model was adjusted linearly for {}.", encoding.adjuster_names),
        _naming("Rows shared a random effect for each level of {}.", factors),
        "The noise was correlated in time." * (table.time is not None),
        "Each row's noise variance was divided by its weight." * (table.weight is not None),
        _naming("Skewed columns were compressed by an inverse hyperbolic sine: {}.", skewed),
        _GAPS.get(settings.missing, "") * bool(settings.missing == "drop" or table.gaps.any()),
    ]


def _solver(run: Run) -> str:
    _, rank, neighbors = run.form.solver
    low_rank = f"a rank of {rank}"
    nearest = f"conditioning each row on {neighbors} nearest neighbours"
    if rank and neighbors:
        return f"The covariance was approximated by {low_rank} and, for the rest, by {nearest}."
    if rank or neighbors:
        return f"The covariance was approximated by {low_rank if rank else nearest}."
    return "The Gaussian process was computed exactly." * bool(run.form.width)


def _sampling(run: Run) -> list[str]:
    verdict, chains = run.verdict, run.settings.num_chains
    r_hat, ess = verdict.parameters["r_hat"].max(), verdict.parameters["ess"].min()
    error = verdict.indicators["mcse"].max()
    figures = (
        f": R-hat was at most {np.ceil(100 * r_hat) / 100:.2f}, the bulk effective sample size at "
        f"least {np.floor(ess):,.0f}, and the Monte Carlo error of the inclusion probabilities at "
        f"most {np.ceil(1000 * error) / 1000:.3f}"
    )
    return [
        f"The posterior was sampled by MCMC, in {chains} chain{'s' * (chains > 1)} of "
        f"{run.num_draws:,} draws after warm-up (seed {run.settings.seed}).",
        f"The run {'met' if verdict.converged else 'did not meet'} the criteria for convergence"
        + figures * bool(np.isfinite([r_hat, ess, error]).all())
        + ".",
    ]


def _naming(sentence: str, names: list, most: int = 10) -> str:
    shown = ", ".join(map(str, names[:most])) + f" and {len(names) - most} more" * (
        len(names) > most
    )
    return sentence.format(shown) * bool(names)
