"""The page's figure: error against time, and the calibration of the probabilities."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import suites
from benchmarks.page.figures import Results

_MARKERS = "os^"


def draw(results: Results, path: Path) -> None:
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    for marker, (kind, label) in zip(_MARKERS, suites.PEER_TABLES.items(), strict=True):
        left.plot([], [], marker, color="grey", label=label)
        for k, method in enumerate(suites.PEERS):
            if error := results.ratio(kind, method, "mse"):
                seconds = results.fits(kind, "mse", method).later.median("cpu")
                left.plot(seconds or 0, error, marker, color=f"C{k}")
    for k, (method, name) in enumerate(suites.PEERS.items()):
        if results.fits(suites.PEER_TABLES, "mse", method):
            left.plot([], [], color=f"C{k}", linewidth=6, label=name)
    left.set(xscale="log", yscale="log", xlabel="Seconds on one core", ylabel="Error over vrnngp's")
    left.set_yticks(ticks := [1, 1.5, 2, 3], [str(tick) for tick in ticks])
    left.set_yticks([], minor=True)
    left.legend(frameon=False, ncols=2, loc="upper left")
    right.plot([0, 1], [0, 1], color="grey", linewidth=1)
    for k, method in enumerate(["default", "dart"]):
        if rows := results.fits("uncertain", method=method).calibration():
            *_, stated, found = zip(*rows, strict=True)
            right.plot(stated, found, "o-", color=f"C{k}", label=suites.PEERS[method])
    right.set(xlabel="Stated probability", ylabel="Share that are drivers", aspect=1)
    if right.get_legend_handles_labels()[0]:
        right.legend(frameon=False)
    figure.savefig(path, dpi=90, metadata={"Software": None})
