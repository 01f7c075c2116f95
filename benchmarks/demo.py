"""From a real table to the answer and its report: which measurements tell a man's body fat?"""

from pathlib import Path

import pandas as pd
from faraway.datasets import fat

import vrnngp

REPORT = Path("results") / "body_fat.html"


def body_fat() -> pd.DataFrame:
    """Johnson's (1996) 252 men, without the columns that are computed from others."""
    table = fat.load().drop(columns=["brozek", "density", "free", "adipos"])
    return table.rename(columns={"siri": "body_fat"})


def main() -> vrnngp.Fit:
    fit = vrnngp.fit(body_fat(), "body_fat")
    print(fit, end="\n\nShares in the variance of the fitted function:\n")
    print(fit.importance().nlargest(5, "mean").round(2))
    REPORT.parent.mkdir(exist_ok=True)
    fit.report(REPORT)
    print(f"\nOpen {REPORT} for the report.")
    return fit


if __name__ == "__main__":
    main()
