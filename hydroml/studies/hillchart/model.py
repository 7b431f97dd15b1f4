"""A fitted hill chart with its best point."""

from dataclasses import dataclass

from hydroml.arrays import Array
from hydroml.intake.dataset import Dataset
from hydroml.journal import note
from hydroml.studies.hillchart.config import CURVE, HillChartConfig
from hydroml.studies.surfaces.model import Surfaces
from hydroml.studies.surfaces.peak import highest_point


@dataclass(frozen=True)
class Chart(Surfaces):
    best: Array
    best_on_edge: bool


def fit_chart(config: HillChartConfig, data: Dataset) -> Chart:
    curves = CURVE if config.curves else None
    fitted = Surfaces.fit(
        config, data, list(config.inputs), list(config.outputs), curves=curves, main=config.main_output
    )
    best, on_edge = highest_point(fitted.main.predict, fitted.region, fitted.main.problem.points)
    if on_edge:
        note("best_on_edge", name=fitted.main.name)
    return Chart(**vars(fitted), best=best, best_on_edge=on_edge)
