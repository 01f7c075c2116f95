"""A study's records as Markdown."""

from typing import Any

import numpy as np
import pandas as pd

LABELS = {
    "default": "vrnngp, default preset",
    "paper": "vrnngp, paper preset",
    "lasso": "Lasso",
    "adaptive_lasso": "Adaptive lasso",
    "random_forest": "Random forest",
    "gaussian_process": "Maximum-likelihood GP",
    "bart": "BART",
    "bayesian_linear": "SuSiE (Bayesian linear)",
    "gpboost": "GPBoost",
    "boosting": "Gradient boosting",
}
_HEADER = ["Method", "Seeds", "MSE", "Median MSE", "MAD", "True", "False", "Seconds a fit"]


def render(config: dict[str, Any], source: str, records: list[dict[str, Any]]) -> str:
    """Standard errors are over seeds, after averaging each seed's folds."""
    rows, remarks = [], []
    for name in config["methods"]:
        own = [record for record in records if record["method"] == name]
        if failed := sum("error" in record for record in own):
            remarks.append(f"- {LABELS[name]}: {failed} of {len(own)} fits failed.")
        if not (own := [record for record in own if "error" not in record]):
            continue
        rows.append(_row(LABELS[name], own))
        for rival in config.get("refit", []):
            field = f"refit_{rival}"
            refits = [r[field] | {"seed": r["seed"]} for r in own if field in r]
            if refits:
                rows.append(_row(f"{LABELS[rival]} on the {name} preset's selection", refits))
        if "converged" in own[0]:
            remarks.append(f"- {LABELS[name]}: {'; '.join(_remarks(own, config))}.")
    for label, (mse, mad) in config.get("printed", {}).items():
        rows.append([f"*{label}, as printed in the paper*", "", f"{mse:.3f}", "", f"{mad:.3f}"])
    heading = f"### {config['title']} ({source})"
    return "\n\n".join([heading, markdown(_HEADER, rows), "\n".join(remarks)]).strip()


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *(r + [""] * (len(header) - len(r)) for r in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _row(label: str, records: list[dict[str, Any]]) -> list[str]:
    table = pd.DataFrame(records)
    by_seed = table.groupby("seed")[["mse", "mad"]].mean()
    digits = 4 if by_seed["mse"].mean() < 0.01 else 3

    def estimate(values: pd.Series) -> str:
        error = f" ± {values.sem():.{digits}f}" if len(values) > 1 else ""
        return f"{values.mean():.{digits}f}{error}"

    row = [label, str(len(by_seed)), estimate(by_seed["mse"])]
    row += [f"{by_seed['mse'].median():.{digits}f}", estimate(by_seed["mad"]), "", ""]
    if records[0].get("selected") is not None and records[0].get("truth") is not None:
        row[-2] = f"{np.mean([len(set(r['selected']) & set(r['truth'])) for r in records]):.2f}"
        row[-1] = f"{np.mean([len(set(r['selected']) - set(r['truth'])) for r in records]):.2f}"
    if "seconds" in table:
        seconds = table["seconds"].median()
        row.append(f"{seconds:.0f}" if seconds >= 10 else f"{seconds:.2g}")
    return row


def _remarks(records: list[dict[str, Any]], config: dict[str, Any]) -> list[str]:
    count = len(records)
    remarks = [
        f"{sum(r['converged'] for r in records)} of {count} fits converged",
        f"90% intervals covered {np.mean([r['coverage'] for r in records]):.1%}",
    ]
    probabilities = pd.DataFrame([r["probabilities"] for r in records]).fillna(0)
    if (truth := records[0].get("truth")) is not None:
        exact = sum(set(r["selected"]) == set(truth) for r in records)
        remarks.append(f"{exact} selected exactly the true set")
    if truth:
        sure = (probabilities.reindex(columns=truth) > 0.9).all(axis=1)
        remarks.append(f"{sure.sum()} had all of it above 0.9")
    top = probabilities.mean().nlargest(config.get("show", 0))
    if len(top):
        remarks.append("mean probabilities " + ", ".join(f"{k} {p:.2f}" for k, p in top.items()))
    if gaps := [r["seed_gap"] for r in records if r.get("seed_gap") is not None]:
        remarks.append(
            f"with a second seed, both converged on {len(gaps)} tables, where the largest "
            f"difference in a probability was {max(gaps):.3f}"
        )
    return remarks
