"""Fits each output, and finds the best point."""

from hydroml.calibration.region import Region
from hydroml.intake.dataset import Dataset
from hydroml.journal import note
from hydroml.studies.hillchart.config import CURVE, HillChartConfig
from hydroml.studies.hillchart.model import Chart
from hydroml.studies.surfaces import candidates
from hydroml.studies.surfaces.peak import highest_point
from hydroml.studies.surfaces.surface import Split, Surface


def fit_chart(config: HillChartConfig, data: Dataset) -> Chart:
    points = data.matrix(config.inputs)
    split = Split.of(points, data.values.get(CURVE), config.seed)
    learners = candidates.build(config.candidates, config.seed)
    surfaces = {name: Surface.selection(name, split, data.values[name], learners) for name in config.outputs}
    for surface in surfaces.values():
        surface.warn_if_weak()
    main, region = surfaces[config.main_output], Region.around(points)
    best, on_edge = highest_point(main.predict, region, points)
    if on_edge:
        note("best_on_edge", name=main.name)
    return Chart(list(surfaces.values()), main, region, best, on_edge)
