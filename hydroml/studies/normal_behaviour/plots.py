"""The pictures of normal behaviour."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hydroml.intake.dataset import Dataset
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.logs import TIME
from hydroml.studies.normal_behaviour.model import BehaviourModel

MOST_ROWS, ON_A_PAGE, CLOSE_HOURS = 2000, 8, 96


def _over_time(
    figure: Figure, fitted: BehaviourModel, data: Dataset, outputs: range, rows: slice, residual: bool
) -> None:
    seconds = data.values[TIME][rows]
    times = data.clocks[TIME].axis(seconds)
    # No line is drawn across a gap.
    broken = np.where(np.diff(seconds, prepend=seconds[0]) > fitted.gap * (rows.step or 1), np.nan, 0)
    for axes, k in zip(figure.subplots(len(outputs), sharex=True, squeeze=False)[:, 0], outputs, strict=True):
        name, expected, width = fitted.problem.outputs[k], fitted.held_out[rows, k], fitted.widths[rows, k]
        middle = broken + (0 if residual else expected)
        shown = np.where(fitted.sure[rows], middle, np.nan)
        axes.fill_between(
            times, shown - width, shown + width, color=charts.BLUE, alpha=0.2, lw=0, label="95 % interval"
        )
        if residual:
            limit = fitted.limits.limit[k] * width + shown
            axes.plot(times, limit, times, -limit, color=charts.ORANGE, lw=0.5)[0].set_label(
                "limit of the smoothed residual"
            )
        else:
            axes.plot(times, middle, color=charts.BLUE, lw=1, label="predicted while held out")
        values = (fitted.residuals if residual else fitted.problem.measured)[rows, k]
        axes.plot(times, values, ".", color=charts.INK, ms=1.5, label="measured", rasterized=True)
        axes.set_title(labelled(name, data.units[name]), loc="left", fontsize=10)
    if times.dtype.kind == "M":
        charts.date_axis(axes)
    else:
        axes.set_xlabel(data.columns[TIME].column)
    charts.legend_below(figure, axes)


def _ranking(figure: Figure, fitted: BehaviourModel, data: Dataset, outputs: range) -> None:
    grid = figure.subplots(-(-len(outputs) // 2), min(len(outputs), 2), squeeze=False).ravel()
    for axes, k in zip(grid, outputs, strict=False):
        name = fitted.problem.outputs[k]
        fitted.by_output[k].draw_ranking(axes, f"RMSE of {labelled(name, data.units[name])}")
    for axes in grid[len(outputs) :]:
        axes.remove()


def plots(fitted: BehaviourModel, data: Dataset) -> list[Plot]:
    count, found = len(fitted.by_output), []
    whole = slice(None, None, len(data) // MOST_ROWS + 1)
    last = max(int(CLOSE_HOURS / fitted.problem.series.step), 100)
    latest = slice(-last, None, min(last, len(data)) // MOST_ROWS + 1)
    for page, first in enumerate(range(0, count, ON_A_PAGE)):
        own, end = range(first, min(first + ON_A_PAGE, count)), f"-{page + 1}" if page else ""
        draw, size = partial(_over_time, fitted=fitted, data=data, outputs=own), (9.0, 1.2 + 1.5 * len(own))
        found += [
            Plot(
                f"tracking{end}",
                "The last days of the log, and what the model predicted without having seen them.",
                partial(draw, rows=latest, residual=False),
                size,
            ),
            Plot(
                f"residuals{end}",
                "Measured minus predicted. Where the interval is missing, the model was unsure after a gap.",
                partial(draw, rows=whole, residual=True),
                size,
            ),
            Plot(
                f"ranking{end}",
                "The candidates on held-out blocks of time. Each output's winner is blue.",
                partial(_ranking, fitted=fitted, data=data, outputs=own),
                (9.0, (0.9 + 0.28 * len(fitted.selection.results)) * -(-len(own) // 2)),
            ),
        ]
    return found
