"""Draw the README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt

import vrnngp


def main() -> None:
    fit = vrnngp.fit(*vrnngp.datasets.sine(100))
    figure, axes = plt.subplots(1, 3, figsize=(11, 3), layout="constrained")
    fit.plot_inclusion(top=8, ax=axes[0])
    for ax, name in zip(axes[1:], fit.selected, strict=True):
        fit.plot_effect(name, ax=ax)
    figure.savefig(Path(__file__).parents[1] / "docs" / "example.png", dpi=90)


if __name__ == "__main__":
    main()
