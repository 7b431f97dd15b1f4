"""Pressure pulsation against vibration: does a bearing's sensor show what happens in the water?

It follows figure 11 of Zhao et al., "On the use of artificial neural networks for condition monitoring of
pump-turbines with extended operation".
"""

import re
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hydroml.intake.units import convert
from hydroml.learners.reduction.cells import evenly
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.vibration_map.data import Levels

MOST_PAIRS, DOTS = 3, 1000


def _is_pressure(name: str, unit: str | None) -> bool:
    """By its unit, or by its name, since a pulsation may be given in metres or in per cent of the head."""
    try:
        convert(np.ones(1), unit or "1", "Pa")
    except ValueError:
        return bool(re.search("puls|press", name, re.IGNORECASE))
    return True


def pairs(data: Levels) -> list[tuple[str, str, float]]:
    """Each pulsation, the vibration that follows it best, and their correlation. The closest come first."""
    pressures = [name for name in data.indicators if _is_pressure(name, data.units[name])]
    if not pressures:
        return []
    levels = pd.DataFrame({name: data.values[name] for name in data.indicators})
    table = levels.corr().drop(index=pressures)[pressures].dropna(axis=1, how="all")
    found = [(str(name), str(own.idxmax()), float(own.max())) for name, own in table.items()]
    return sorted(found, key=lambda pair: -pair[2])[:MOST_PAIRS]


def _draw(data: Levels, shown: list[tuple[str, str, float]], figure: Figure) -> None:
    def label(name: str) -> str:
        return labelled(name, data.units[name])

    rows, dots = evenly(len(data), DOTS), {"marker": ".", "linestyle": "", "markersize": 3, "alpha": 0.6}
    load = next((name for name in data.axes if "head" not in name.lower()), data.axes[0])
    for (pressure, vibration, correlation), (left, right) in zip(
        shown, figure.subplots(len(shown), 2, squeeze=False), strict=True
    ):
        left.plot(data.values[vibration][rows], data.values[pressure][rows], color=charts.INK, **dots)
        left.set(xlabel=label(vibration), ylabel=label(pressure), title=f"correlation {correlation:.2f}")
        twin = right.twinx()
        for axes, name, colour in (right, pressure, charts.BLUE), (twin, vibration, charts.ORANGE):
            axes.plot(data.values[load][rows], data.values[name][rows], color=colour, **dots)
            axes.set_ylabel(label(name), color=colour)
        right.set_xlabel(label(load))
        twin.grid(visible=False)


def pulsation_plots(data: Levels) -> list[Plot]:
    """One, if the indicators include both a pressure and a vibration."""
    caption = (
        "Each pressure pulsation against the vibration that follows it best, and both against the load. "
        "With a correlation near 1, the vibration sensor alone can watch that pulsation."
    )
    shown = pairs(data)
    size = 9.0, 0.4 + 3.0 * len(shown)
    return [Plot("pulsation-and-vibration", caption, partial(_draw, data, shown), size)] * bool(shown)
