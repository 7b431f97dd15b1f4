"""Each turbine's efficiency series: from a constant, a table or a registered hill chart."""

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.dataset import Want, dataset_of
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import read_table
from hydroml.intake.units import FRACTION
from hydroml.journal import note
from hydroml.physics.efficiency import EfficiencySeries
from hydroml.studies.efficiency_charts import NAMES, chart_points
from hydroml.studies.waterway.config import Efficiency
from hydroml_serve.models.model import Model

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
    names = {name: getattr(given, name) for name in NAMES}
    points, efficiency = chart_points(chart, label, STEPS, given.diameter, given.speed, gravity, names)
    low, high = given.heads or (0, np.inf)
    inside = (points[:, 1] >= low) & (points[:, 1] <= high)
    return points[inside], efficiency[inside]
