"""A registered chart of efficiency, as points of discharge and head. This needs no torch."""

from collections.abc import Mapping

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import converted
from hydroml.intake.spec import Column
from hydroml.intake.units import FRACTION
from hydroml.physics.similitude import discharge_at, energy_at, from_unit_quantities
from hydroml.physics.water import DENSITY, GRAVITY, hydraulic_power
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import Model
from hydroml_serve.models.tables.cells import folded

NAMES = {name: Column(column=name) for name in ("discharge", "head", "efficiency")}


def input_grid(ports: list[PortCard], steps: int) -> dict[str, Array]:
    axes = np.meshgrid(*(np.linspace(*port.ends, steps) for port in ports))
    return {port.name: axis.ravel() for port, axis in zip(ports, axes, strict=True)}


def chart_points(
    chart: Model,
    label: str,
    steps: int,
    diameter: float | None,
    speed: float | None,
    gravity: float = GRAVITY,
    names: Mapping[str, Column] = NAMES,
) -> tuple[Array, Array]:
    """[points, 2] in m³/s and m, on a grid inside the valid region, and the efficiency at each.

    The chart is over discharge or power and head, or, with a `diameter` in m and a `speed` in rpm, over unit
    quantities or IEC factors.
    """
    inputs = {folded(port.name): port for port in chart.card.inputs if port.range}
    output = {folded(port.name): port for port in chart.card.outputs}.get(folded(names["efficiency"].column))
    own, by_power = (
        (folded(load), folded(names["head"].column)) for load in (names["discharge"].column, "power")
    )
    pairs = [own, by_power, *([("q11", "n11"), ("qed", "ned")] if diameter and speed else [])]
    pair = next((pair for pair in pairs if set(pair) == set(inputs)), None)
    if not pair or not output:
        raise InputError(
            "chart_unsuited", name=label, inputs=quoted(chart.inputs), outputs=quoted(chart.outputs, 4)
        )
    ports = [inputs[name] for name in pair]
    grid = input_grid(ports, steps)
    answers = chart(grid)

    def in_unit(port: PortCard, unit: str, stated: str | None = None) -> Array:
        return converted((grid | answers)[port.name], stated or port.unit or unit, unit, label, port.name)

    efficiency = in_unit(output, FRACTION, names["efficiency"].unit)
    if pair in (own, by_power):
        head = in_unit(ports[1], "m", names["head"].unit)
        if pair == own:
            discharge = in_unit(ports[0], "m^3/s", names["discharge"].unit)
        else:
            each = efficiency * hydraulic_power(head, np.ones(len(head)), DENSITY, gravity) / 1e6
            discharge = in_unit(ports[0], "MW") / each
    else:
        assert speed
        assert diameter
        q_ed, n_ed = grid.values()
        if pair[0] == "q11":
            n_ed, q_ed = from_unit_quantities(in_unit(ports[1], "rpm"), in_unit(ports[0], "m^3/s"), gravity)
        energy = energy_at(n_ed, speed / 60, diameter)
        discharge, head = discharge_at(q_ed, diameter, energy), energy / gravity
    inside = answers["in_domain"]
    return np.column_stack([discharge, head])[inside], efficiency[inside]
