"""What the hill chart study found: the model, the numbers and the sentences."""

import numpy as np

from hydroml.errors import Message, message
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import runs
from hydroml.report.findings import Findings, amount, between, named_amounts
from hydroml.report.parts import Listing
from hydroml.studies.contract import Outcome
from hydroml.studies.hillchart.config import HillChartConfig
from hydroml.studies.hillchart.model import Chart
from hydroml.studies.hillchart.plots import ChartPlots

STEPS = 201  # along each input, in the search for the range of good efficiency


def _good_range(chart: Chart, axis: int, drop: float) -> tuple[float, float]:
    """Along one input through the best point: how far the main output stays within `drop` of its top."""
    values, best = chart.main.problem.points[:, axis], chart.best
    line = np.tile(best, (STEPS + 1, 1))
    line[:, axis] = np.sort(np.append(np.linspace(values.min(), values.max(), STEPS), best[axis]))
    good = (chart.main.predict(line) >= chart.main.predict(best[None]) - drop) & chart.region.contains(line)
    ends = [(line[rows, axis][0], line[rows, axis][-1]) for rows in runs(good)]
    return next((own for own in ends if own[0] <= best[axis] <= own[1]), (best[axis], best[axis]))


def _answer(config: HillChartConfig, chart: Chart, best: dict[str, float]) -> list[Message]:
    main, units = chart.main, chart.data.units
    factor, top = main.to_per_cent, best[main.name]
    value = f"{factor * top:.1f} %" if factor else amount(top, units[main.name], 4)
    others = {name: own for name, own in best.items() if name != main.name}
    found = [message("best_point", name=main.name, value=value, place=named_amounts(others, units))]
    if chart.best_on_edge:
        found.append(message("best_may_lie_beyond"))
    elif factor:
        ranges = [
            f"{name} {between(*_good_range(chart, axis, 1 / factor), units[name])}"
            for axis, name in enumerate(config.inputs)
        ]
        found.append(message("run_near_best", ranges="; ".join(ranges)))
    return [*found, message("read_the_chart", name=config.name)]


def outcome(config: HillChartConfig, data: Dataset, chart: Chart) -> Outcome:
    main, split = chart.main, chart.main.problem.split
    best = dict(zip(config.inputs, chart.best.tolist(), strict=True))
    best |= {surface.name: float(surface.predict(chart.best[None])[0]) for surface in chart.surfaces}
    plots = ChartPlots(chart, list(config.inputs), data.units)
    held_out = {name: data.values[name].tolist() for name in config.inputs} | {
        "fold": split.folds.tolist(),
        "scored": split.scored.tolist(),
    }
    for surface in chart.surfaces:
        held_out |= {surface.name: surface.problem.measured.tolist()}
        held_out |= {f"{surface.name}.{name}": fit.held_out.tolist() for name, fit in surface.fits.items()}
    return Outcome(
        leaderboard=chart.leaderboard(plots.of_candidate),
        models=[chart.model()],
        results={
            "best_point": best,
            "best_point_on_edge": chart.best_on_edge,
            "points": len(data),
            "outputs": {
                surface.name: {
                    "winner": surface.winner,
                    "rmse": surface.selection.scores[surface.winner].overall,
                    "coverage": surface.interval.coverage,
                }
                for surface in chart.surfaces
            },
        },
        findings=Findings(_answer(config, chart, best), chart.findings()),
        plots=plots.of_study(),
        listings=[
            Listing("held-out", "Each point's prediction while it was held out.", held_out, shown=False)
        ],
        record=chart.record(),
        metrics=main.interval_metrics(),
    )
