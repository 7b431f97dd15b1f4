"""The plots of one version's evaluation. Each has the same name for every version, for MLflow's Compare."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hydroml.lifecycle.evaluation.faults import Detection
from hydroml.report.parts import Plot, labelled
from hydroml.studies.evaluation import ScoredOutput

MOST_POINTS = 3000


def _draw_errors(version: str, name: str, output: ScoredOutput, figure: Figure) -> None:
    rows = np.flatnonzero(np.isfinite(output.errors))
    rows = rows[:: -(-len(rows) // MOST_POINTS)]
    left, right = figure.subplots(1, 2)
    inside = np.ones(len(rows), dtype=bool) if output.in_domain is None else output.in_domain[rows] == 1
    title = labelled(name, output.unit)
    if output.interval:
        low, high = (end[rows] - output.predicted[rows] for end in output.interval)
        right.fill_between(rows, low, high, color="0.85", step="mid", label="95 % interval")
    for own, label, colour in (rows[inside], "in the domain", "C0"), (rows[~inside], "outside it", "C1"):
        if len(own):
            left.plot(output.measured[own], output.predicted[own], ".", color=colour)
            right.plot(own, -output.errors[own], ".", color=colour, label=label)
    left.axline((output.measured[rows[0]],) * 2, slope=1, color="0.4", linewidth=0.8)
    left.set(xlabel=f"measured {title}", ylabel=f"predicted {title}")
    right.set(xlabel="row", ylabel=labelled("measured less predicted", output.unit))
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(version)


def error_plot(version: str, name: str, output: ScoredOutput) -> Plot:
    caption = f"{name}: predicted against measured, and each row's error."
    return Plot(f"errors-{name}", caption, partial(_draw_errors, version, name, output), (9.0, 4.2))


def event_plot(version: str, detection: Detection) -> Plot:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        lanes = {"events": detection.events, "known faults": detection.faults}
        if len(detection.without_data):
            lanes["no data"] = detection.without_data
        for height, periods in enumerate(lanes.values()):
            for period in periods:
                ends = (period * 1000).astype("datetime64[ms]") if detection.dated else period
                axes.plot(
                    ends,
                    [height, height],
                    "|-",
                    color=f"C{height}",
                    linewidth=6,
                    markersize=16,
                    solid_capstyle="butt",
                )
        axes.set(yticks=range(len(lanes)), yticklabels=lanes, ylim=(-0.6, len(lanes) - 0.4), title=version)
        axes.set_xlabel("time")

    return Plot("events", "The events that were raised, and the known faults.", draw, (9.0, 2.6))
