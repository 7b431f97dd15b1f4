"""What the hill chart study found: the model, the numbers and the sentences."""

from hydroml.errors import message
from hydroml.intake.dataset import Dataset
from hydroml.report.parts import Listing, with_units
from hydroml.studies.contract import ModelSpec, Outcome, Port, interval_ports
from hydroml.studies.hillchart.config import HillChartConfig
from hydroml.studies.hillchart.model import Chart, ChartModule
from hydroml.studies.hillchart.plots import ChartPlots
from hydroml.studies.surfaces.formula import formula_card
from hydroml.studies.surfaces.plots import trials
from hydroml.studies.surfaces.scoring import record_of


def outcome(config: HillChartConfig, data: Dataset, chart: Chart) -> Outcome:
    main, split = chart.main, chart.main.split
    ordered = [main, *(surface for surface in chart.surfaces if surface is not main)]
    best = dict(zip(config.inputs, chart.best.tolist(), strict=True))
    best |= {surface.name: float(surface.predict(chart.best[None])[0]) for surface in chart.surfaces}
    model = ModelSpec(
        ChartModule(chart),
        inputs=[Port.of(data, name) for name in config.inputs],
        outputs=[
            *(port for name in config.outputs for port in interval_ports(Port.of(data, name))),
            Port("in_domain"),
        ],
        examples=list(split.points.T),
        reference=chart,
        card=formula_card(chart.surfaces, list(config.inputs), chart.region),
    )
    plots = ChartPlots(chart, list(config.inputs), data.units)
    held_out = {name: data.values[name].tolist() for name in config.inputs} | {
        "fold": split.folds.tolist(),
        "scored": split.scored.tolist(),
    }
    for surface in chart.surfaces:
        held_out |= {surface.name: surface.measured.tolist()}
        held_out |= {f"{surface.name}.{name}": fit.held_out.tolist() for name, fit in surface.fits.items()}
    return Outcome(
        metric="rmse",
        trials=trials(ordered, list(config.candidates), plots.of_candidate),
        winner=main.winner,
        models=[model],
        results={
            "best_point": best,
            "best_point_on_edge": chart.best_on_edge,
            "points": len(data),
            "outputs": {
                surface.name: {
                    "winner": surface.winner,
                    "rmse": surface.scores[surface.winner].overall,
                    "coverage": surface.band.coverage,
                }
                for surface in chart.surfaces
            },
        },
        findings=[
            message("best_point", point=with_units(best, data.units)).text,
            *(surface.finding(data.units[surface.name]) for surface in ordered),
            split.finding(),
        ],
        plots=plots.of_study(),
        listings=[
            Listing("held-out", "Each point's prediction while it was held out.", held_out, shown=False)
        ],
        record=record_of(
            split,
            {name: data.values[name] for name in config.inputs | config.outputs},
            {own.name: own.measured - own.fits[own.winner].held_out for own in chart.surfaces},
            axes=list(config.inputs),
        ),
        metrics=main.interval_metrics(),
    )
