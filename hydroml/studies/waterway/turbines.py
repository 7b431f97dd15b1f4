"""Each turbine's efficiency series: from a constant, a table or a registered hill chart."""

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Want, converted, dataset_of
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import read_table
from hydroml.intake.units import FRACTION
from hydroml.journal import note
from hydroml.physics.efficiency import EfficiencySeries
from hydroml.physics.similitude import discharge_at, energy_at, from_unit_quantities
from hydroml.studies.waterway.config import Efficiency
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import Model
from hydroml_serve.models.tables.cells import folded

GOOD_FIT = 1e-3  # RMS; what the specification expects of a 4 by 4 series
STEPS = 25  # along each input of a chart


def series_of(given: Efficiency, chart: Model | None, gravity: float) -> EfficiencySeries:
    if given.constant:
        return EfficiencySeries.constant(given.constant)
    label = str(given.table.file if given.table else given.model)
    if given.table:
        points, values = _from_table(given, given.table)
    else:
        assert chart
        points, values = _from_chart(given, chart, label, gravity)
    if len(np.unique(points[:, 0])) < 3 or not (values > 0).all() or values.max() > 1:
        raise InputError("bad_efficiency", file=label)
    series = EfficiencySeries.fitted(points, values, given.degree or 3)
    for degree in () if given.degree else (4, 5, 6):
        if series.rms_error > GOOD_FIT and len(values) >= 3 * (degree + 1) ** 2:
            series = EfficiencySeries.fitted(points, values, degree)
    rows, columns = series.coefficients.shape
    note(
        "rough_efficiency" if series.rms_error > GOOD_FIT else "efficiency_fit",
        file=label,
        terms=f"{rows} × {columns}",
        rms=100 * series.rms_error,
        worst=100 * series.max_error,
    )
    return series


def _from_table(given: Efficiency, source: Source) -> tuple[Array, Array]:
    columns = {"discharge": given.discharge, "head": given.head, "efficiency": given.efficiency}
    if source.layout != "long":
        for key, title in zip(columns, ("x", "y", "value"), strict=True):
            columns[key] = columns[key] if key in given.model_fields_set else Column(column=title)
    table = read_table(source, [column.column for column in columns.values()])
    wants = {
        "discharge": Want(columns["discharge"], "m^3/s"),
        # A single curve has no head. A third column may be a head under another title, so it is asked for.
        "head": Want(columns["head"], "m", optional=len(table.fields) == 2),
        "efficiency": Want(columns["efficiency"], FRACTION),
    }
    values = dataset_of([table], wants, {}).values
    head = values.get("head", np.zeros_like(values["discharge"]))
    return np.column_stack([values["discharge"], head]), values["efficiency"]


def _from_chart(given: Efficiency, chart: Model, label: str, gravity: float) -> tuple[Array, Array]:
    """The chart on a grid, inside its valid region."""
    inputs = {folded(port.name): port for port in chart.card.inputs if port.range}
    outputs = {folded(port.name): port for port in chart.card.outputs}
    output = outputs.get(folded(given.efficiency.column))
    own = (folded(given.discharge.column), folded(given.head.column))
    pairs = [own, *([("q11", "n11"), ("qed", "ned")] if given.diameter and given.speed else [])]
    pair = next((pair for pair in pairs if set(pair) == set(inputs)), None)
    if not pair or not output:
        raise InputError(
            "chart_unsuited", name=label, inputs=quoted(chart.inputs), outputs=quoted(chart.outputs, 4)
        )
    ports = [inputs[name] for name in pair]
    grid = [axis.ravel() for axis in np.meshgrid(*(np.linspace(*port.ends, STEPS) for port in ports))]
    answers = chart({port.name: axis for port, axis in zip(ports, grid, strict=True)})

    def in_unit(values: Array, port: PortCard, unit: str, stated: str | None = None) -> Array:
        return converted(values, stated or port.unit or unit, unit, label, port.name)

    efficiency = in_unit(answers[output.name], output, FRACTION, given.efficiency.unit)
    if pair == own:
        discharge = in_unit(grid[0], ports[0], "m^3/s", given.discharge.unit)
        head = in_unit(grid[1], ports[1], "m", given.head.unit)
    else:
        assert given.speed
        assert given.diameter
        q_ed, n_ed = grid
        if pair[0] == "q11":
            n11, q11 = in_unit(grid[1], ports[1], "rpm"), in_unit(grid[0], ports[0], "m^3/s")
            n_ed, q_ed = from_unit_quantities(n11, q11, gravity)
        energy = energy_at(n_ed, given.speed / 60, given.diameter)
        discharge, head = discharge_at(q_ed, given.diameter, energy), energy / gravity
    low, high = given.heads or (0, np.inf)
    inside = answers["in_domain"] & (head >= low) & (head <= high)
    return np.column_stack([discharge, head])[inside], efficiency[inside]
