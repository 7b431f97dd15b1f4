"""How the candidates for a surface did, as plots."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hydroml.learners.regression.hermite import Hermite, Sweep
from hydroml.report import charts
from hydroml.report.parts import Plot
from hydroml.studies.surfaces.surface import Surface

WIDE = (9.0, 3.8)


def diagnostics(surface: Surface, label: str, axes: Sequence[str]) -> list[Plot]:
    """`label` and `axes` name the output and the inputs, with their units."""
    name = surface.name
    plots = [
        Plot(
            f"candidates-{name}",
            f"The error in {name} on held-out points, with its standard error. The winner is blue.",
            partial(_ranking, surface, label),
            (8.0, 3.0),
        ),
        residual_plot(surface, surface.winner, label, axes),
    ]
    if any(isinstance(fit.model, Hermite) for fit in surface.fits.values()):
        caption = (
            f"The error of the Hermite fit of {name}, against its number of terms. More terms always fit the "
            "training points better. With too many, the error on a left-out point rises again."
        )
        plots.append(Plot(f"basis-size-{name}", caption, partial(_sweep, surface, label), WIDE))
    return plots


def residual_plot(surface: Surface, candidate: str, label: str, axes: Sequence[str]) -> Plot:
    caption = f"The residuals of {candidate}: measured minus predicted {surface.name}, on held-out points."
    return Plot(
        f"residuals-{surface.name}", caption, partial(_residuals, surface, candidate, label, axes), WIDE
    )


def _ranking(surface: Surface, label: str, figure: Figure) -> None:
    surface.selection.draw_ranking(figure.subplots(), f"RMSE of {label}")


def _residuals(surface: Surface, candidate: str, label: str, names: Sequence[str], figure: Figure) -> None:
    scored = surface.problem.split.scored
    points, measured = surface.problem.points[scored], surface.problem.measured[scored]
    residuals = measured - surface.fits[candidate].held_out[scored]
    left, right = figure.subplots(1, 2)
    dots = {"s": 12 if len(points) < 600 else 4, "linewidths": 0, "rasterized": len(points) > 3000}
    left.axhline(0, color=charts.INK, linewidth=0.8)
    left.scatter(measured, residuals, c=charts.BLUE, **dots)
    if candidate == surface.winner:
        out = ~surface.interval.covered
        left.scatter(measured[out], residuals[out], c=charts.RED, label="outside the 95 % interval", **dots)
        left.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, handletextpad=0)
    left.locator_params(axis="x", nbins=5)
    left.set(xlabel=f"measured {label}", ylabel="residual")
    if points.shape[1] == 1:
        right.axhline(0, color=charts.INK, linewidth=0.8)
        right.scatter(points[:, 0], residuals, c=charts.BLUE, **dots)
        right.set(xlabel=names[0], ylabel="residual")
        return
    limit = np.quantile(np.abs(residuals), 0.97) or 1.0
    where = right.scatter(*points.T[:2], c=residuals, cmap="coolwarm", vmin=-limit, vmax=limit, **dots)
    right.set(xlabel=names[0], ylabel=names[1])
    figure.colorbar(where, ax=right, label="residual", extend="both")


def _sweep(surface: Surface, label: str, figure: Figure) -> None:
    sweep = next(fit.model for fit in surface.fits.values() if isinstance(fit.model, Hermite)).sweep_
    draw_sweep(sweep, label, figure)


def draw_sweep(sweep: Sweep, label: str, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    left.plot(sweep.terms, sweep.training, color=charts.GREY, label="training points")
    left.plot(
        sweep.terms,
        np.maximum(sweep.leave_one_out, sweep.training),
        color=charts.BLUE,
        label="one point left out",
    )
    left.set(ylabel=f"RMSE of {label}", ylim=(sweep.training.min() / 1.5, sweep.training.max() * 3))
    charts.log_scale(left)
    right.plot(sweep.terms, sweep.aicc, color=charts.BLUE)
    best, span = sweep.aicc.min(), max(sweep.aicc[0] - sweep.aicc.min(), 20)
    right.set(ylabel="AICc", ylim=(best - 0.08 * span, best + 1.1 * span))
    for axes in left, right:
        axes.axvline(
            sweep.chosen, color=charts.RED, linestyle="--", linewidth=1, label=f"chosen: {sweep.chosen} terms"
        )
        axes.set_xlabel("terms")
    charts.legend_below(figure, left)
