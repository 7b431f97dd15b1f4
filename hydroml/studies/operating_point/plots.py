"""How far the chart can be trusted: its errors, its uncertainty, and its check on site."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.calibration.envelope import Envelope
from hydroml.learners.regression.hermite import Hermite
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.operating_point.budget import Budget, combined
from hydroml.studies.operating_point.calibration import Calibration
from hydroml.studies.operating_point.candidates import Locator, on_rows
from hydroml.studies.operating_point.data import INPUTS, Prototype
from hydroml.studies.operating_point.hill import ZONE_COLOURS, title
from hydroml.studies.operating_point.selection import PUBLISHED, FittedChart
from hydroml.studies.operating_point.track import LONGEST_SHOWN, MOST_DRAWN, Validation
from hydroml.studies.surfaces.plots import WIDE, draw_sweep

SOURCES = {
    "model_discharge": "model test: discharge",
    "model_efficiency": "model test: efficiency",
    "fit": "fit of the chart",
    "power": "active power",
    "opening": "opening",
    "total": "all sources",
    "direct": "direct measurement",
}
DISCHARGE = "discharge [m³/s]"


def fit_plots(fitted: FittedChart, data: Prototype) -> list[Plot]:
    return [
        Plot(
            "candidates",
            "Errors on held-out points. Left: head and discharge together, with the winner in blue. "
            "Right: the share of all points whose net head is recovered within a given error.",
            partial(_candidates, fitted),
            WIDE,
        ),
        error_plot(fitted, data, fitted.winner),
        Plot(
            "envelope",
            "The model test at the prototype's scale, between two enclosing curves. Right: the same points, "
            "scaled to the square on which they are fitted.",
            partial(_envelope, fitted.chart.locator.envelope_, data),
            WIDE,
        ),
    ]


def candidate_plots(fitted: FittedChart, data: Prototype, name: str) -> list[Plot]:
    return [error_plot(fitted, data, name), *sweep_plots(fitted.selection.results[name].fit.model)]


def _candidates(fitted: FittedChart, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    fitted.selection.draw_ranking(left, "RMSE [%]")
    colours = {PUBLISHED: charts.GREY, fitted.winner: charts.BLUE}
    for name in [name for name in colours if name in fitted.errors]:
        sizes = np.sort(np.abs(fitted.errors[name]["head"])).clip(1e-3)
        label = name + ", as published" * (name == PUBLISHED)
        right.step(
            sizes, np.linspace(0, 100, len(sizes) + 1)[1:], where="post", color=colours[name], label=label
        )
    right.set(xscale="log", xlabel="error in net head [%]", ylabel="points [%]", ylim=(0, 101))
    right.xaxis.set_major_formatter("{x:g}")
    right.minorticks_off()
    right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0, columnspacing=1)


def error_plot(fitted: FittedChart, data: Prototype, candidate: str) -> Plot:
    def draw(figure: Figure) -> None:
        errors, axes = fitted.errors[candidate]["head"], figure.subplots()
        limit = np.quantile(np.abs(errors), 0.97) or 1.0
        dots = axes.scatter(
            data.values["opening"],
            data.values["power"],
            c=errors,
            s=18,
            cmap="coolwarm",
            vmin=-limit,
            vmax=limit,
            rasterized=len(data) > 3000,
        )
        axes.set(xlabel=title(data, "opening"), ylabel=title(data, "power"))
        figure.colorbar(dots, ax=axes, label="error in net head [%]", extend="both")

    caption = f"The error in net head by {candidate}, for each point while it was held out."
    return Plot("head-errors", caption, draw, (7.0, 4.2))


def sweep_plots(locator: Locator) -> list[Plot]:
    return [
        Plot(
            f"basis-size-{name}",
            f"Hermite fits of {name} against the size of the basis.",
            partial(draw_sweep, surface.sweep_, name),
            WIDE,
        )
        for name, surface in zip(locator.fitted_quantities, locator.surfaces_, strict=True)
        if isinstance(surface, Hermite)
    ]


def _envelope(envelope: Envelope, data: Prototype, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    points, across = data.matrix(INPUTS), np.linspace(-1, 1, 100)
    for side, colour in (1.0, charts.RED), (-1.0, charts.BLUE):
        edge = np.column_stack([across, np.full_like(across, side)])
        left.plot(*on_rows(envelope.inverse, edge).T, color=colour)
        right.plot(*edge.T, color=colour)
    charts.measured_points(left, points)
    charts.measured_points(right, on_rows(envelope, points))
    left.set(xlabel=title(data, "opening"), ylabel=title(data, "power"))
    right.set(xlabel="X1", ylabel="X2")


def budget_plot(budget: Budget, line: Array, head: float) -> Plot:
    def draw(figure: Figure) -> None:
        estimated, direct = budget.estimated(line), budget.direct(line)
        discharge, panels = budget.chart.state(line)["discharge"], figure.subplots(1, 2, sharey=True)
        for axes, name in zip(panels, ("gross_head", "discharge"), strict=True):
            for (source, share), colour in zip(estimated[name].items(), ZONE_COLOURS, strict=True):
                axes.plot(discharge, share, color=colour, linewidth=1, label=SOURCES[source])
            axes.plot(
                discharge, combined(estimated[name]), color=charts.BLUE, linewidth=2.2, label=SOURCES["total"]
            )
            axes.plot(discharge, combined(direct[name]), "--", color=charts.INK, label=SOURCES["direct"])
            axes.set(xlabel=DISCHARGE, title=name.replace("_", " "))
        panels[0].set(ylabel="uncertainty [%]", ylim=(0, None))
        charts.legend_below(figure, panels[0], 4)

    caption = (
        f"The uncertainty by source over the range of load, at a net head of {head:.4g} m, beside that of a "
        "direct measurement. It leaves out the transposition from model to prototype."
    )
    return Plot("uncertainty", caption, draw, (9.0, 4.4))


def validation_plot(validation: Validation) -> Plot:
    def draw(figure: Figure) -> None:
        upper, lower = figure.subplots(2, 1, sharex=True)
        few = len(validation.discharge) <= LONGEST_SHOWN
        rows = slice(None, None, len(validation.discharge) // MOST_DRAWN + 1)
        discharge, measured, bars = (
            values[rows] for values in (validation.discharge, validation.measured, validation.uncertainty)
        )
        style = {"fmt": "o", "color": charts.BLUE, "ecolor": charts.GREY, "markersize": 4 if few else 1.5}
        style |= {"elinewidth": 1 if few else 0.3, "capsize": 2 * few}
        upper.errorbar(
            discharge, validation.estimated[rows], bars, label="estimated, with its uncertainty", **style
        )
        upper.plot(
            discharge, measured, "x", color=charts.RED, markersize=6 if few else 2, label="measured", zorder=4
        )
        lower.axhline(0, color=charts.INK, linewidth=0.8)
        lower.errorbar(discharge, validation.errors[rows], 100 * bars / measured, **style)
        upper.set(ylabel="gross head [m]")
        lower.set(xlabel=f"estimated {DISCHARGE}", ylabel="estimated − measured [%]")
        charts.legend_below(figure, upper)

    return Plot("validation", "The gross head from opening and power, against that measured on site.", draw)


def calibration_plot(calibration: Calibration) -> Plot:
    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        data = calibration.data
        stroke, unit = labelled("stroke", data.units["stroke"]), data.units["opening"]
        left.plot(*calibration.curve.linspace(), color=charts.BLUE)
        charts.measured_points(left, data.matrix(["stroke", "opening"]))
        right.axhline(0, color=charts.INK, linewidth=0.8)
        charts.measured_points(right, np.column_stack([data.values["stroke"], calibration.residuals]))
        left.set(xlabel=stroke, ylabel=labelled("opening", unit))
        right.set(xlabel=stroke, ylabel=labelled("measured − fitted", unit))

    caption = (
        f"The opening against the servomotor's stroke: a polynomial of degree {calibration.curve.degree()}."
    )
    return Plot("stroke", caption, draw, WIDE)
