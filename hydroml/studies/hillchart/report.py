"""What the hill chart study found: the model, the numbers and the sentences."""

from hydroml.errors import message
from hydroml.intake.dataset import Dataset
from hydroml.report.parts import Listing, with_units
from hydroml.studies.contract import Outcome
from hydroml.studies.hillchart.config import HillChartConfig
from hydroml.studies.hillchart.model import Chart
from hydroml.studies.hillchart.plots import ChartPlots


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
        findings=[
            message("best_point", point=with_units(best, data.units)).text,
            *chart.findings(),
        ],
        plots=plots.of_study(),
        listings=[
            Listing("held-out", "Each point's prediction while it was held out.", held_out, shown=False)
        ],
        record=chart.record(),
        metrics=main.interval_metrics(),
    )
