"""Draw the README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt

import vrnngp
from benchmarks.demo import body_fat


def main() -> None:
    fit = vrnngp.fit(body_fat(), "body_fat")
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    fit.plot_inclusion(top=8, ax=axes[0])
    axes[2].sharey(axes[1])
    for ax, name in zip(axes[1:], fit.importance()["mean"].nlargest(2).index, strict=True):
        if legend := fit.plot_effect(name, ax=ax).get_legend():
            legend.remove()
    handles, labels = axes[1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=len(labels), frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "example.png", dpi=90)


if __name__ == "__main__":
    main()
