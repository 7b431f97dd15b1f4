"""A unit's chart and its zones, from registered models."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from hydroml.arrays import Array, spans_space
from hydroml.errors import InputError, quoted
from hydroml.studies.dispatch.config import PlantUnit
from hydroml.studies.dispatch.curves import UnitChart, polynomial
from hydroml.studies.dispatch.data import water_power
from hydroml.studies.efficiency_charts import chart_points, input_grid
from hydroml.studies.load_zones import CARD, OPENING, LoadZone
from hydroml_serve.models.model import Model

STEPS = 120  # along each input of a model


def chart_of(unit: PlantUnit, model: Model, in_penstock: bool) -> UnitChart:
    label, at_opening = str(unit.model), None
    if {"gross_head", "discharge"} <= model.outputs.keys() and "power" in model.inputs:
        grid = input_grid(list(model.card.inputs), STEPS)
        answers = model(grid)
        found = {name: own[answers["in_domain"]] for name, own in (grid | answers).items()}
        # Such a model has the loss of its own conduit, unless the study file gives one.
        points = np.column_stack([found["discharge"], found["head" if in_penstock else "gross_head"]])
        efficiency = found["power"] / water_power(points[:, 1], points[:, 0])
        at_opening = polynomial(np.column_stack([found[OPENING], points[:, 1]]), found["power"], 4)
    else:
        points, efficiency = chart_points(model, label, STEPS, unit.diameter, unit.speed)
        efficiency = efficiency * unit.generator_efficiency
    if len(points) < 20 or not spans_space(points) or not 0.3 < np.median(efficiency) < 1:
        raise InputError("bad_efficiency", file=label)
    linear, nearest = (
        own(points, efficiency, rescale=True) for own in (LinearNDInterpolator, NearestNDInterpolator)
    )

    def between(at: Array) -> Array:
        return np.where(np.isnan(inside := linear(at)), nearest(at), inside)

    def depth(at: Array) -> Array:
        from hydroml.calibration.region import Region
        from hydroml.learners.reduction.cells import thinned

        return np.minimum(Region.around(thinned(points, 40)).depth(at), Region.hull(points).depth(at))

    low, high = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    return UnitChart(between, depth, (low[0], high[0]), (low[1], high[1]), at_opening=at_opening)


def zones_of(
    name: str, unit: PlantUnit, champion: Callable[[str], Model], chart: UnitChart | None
) -> list[LoadZone]:
    """Every zone of the models that are named under `avoid`."""
    zones = []
    for own in (own for own in unit.avoid if own.model):
        if (entries := champion(str(own.model)).card.extras.get(CARD)) is None:
            raise InputError("no_load_zones", name=own.model, unit=name)
        names = [entry["name"] for entry in entries]
        if unknown := set(own.zones or ()) - set(names):
            raise InputError(
                "no_such_zone", name=own.model, zones=quoted(sorted(unknown)), known=quoted(names)
            )
        for entry in entries:
            avoid = entry["avoid"] if own.zones is None else entry["name"] in own.zones
            zones.append(
                LoadZone.from_json(entry | {"name": f"{entry['name']} ({own.model})", "avoid": avoid})
            )
            if zones[-1].load == OPENING and not (unit.opening or (chart and chart.at_opening)):
                raise InputError("zone_of_openings", name=own.model, unit=name)
    return zones
