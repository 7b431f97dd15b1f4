"""Finds a model's inputs in a table, under the model's names or the study's headers."""

from collections.abc import Sequence

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake import units
from hydroml.intake.dataset import converted, measured, report_gaps
from hydroml.intake.tables.cells import split_unit
from hydroml.intake.tables.table import Field, Table
from hydroml_serve.models.card import PortCard


def inputs_from(table: Table, ports: Sequence[PortCard], may_be_empty: bool = False) -> dict[str, Array]:
    """In the model's units, and NaN where a cell holds no number. `ports` is from the model's card.

    With `may_be_empty`, a column without any number is a dead sensor, not a fault in the file.
    """
    required = [port for port in ports if not port.optional]
    # The whole set decides, since one input's header may be another's name.
    by_header = all(_exact(table, port.column) for port in required) and not all(
        _exact(table, port.name) for port in required
    )
    inputs = {}
    for port in ports:
        if port not in required and not table.find(port.name) and not _exact(table, port.column):
            continue
        field, assumed = _find(table, port, by_header)
        values, unit = measured(table, field, assumed)
        if np.isnan(values).all() and len(values) > 5 and not may_be_empty:
            raise InputError(
                "no_numbers", file=table.label, column=field.title, cells=quoted(field.cells[:3])
            )
        report_gaps(table, field, np.isnan(values), "gaps" if may_be_empty else "rows_unanswered")
        if unit and port.unit:
            values = converted(values, unit, port.unit, table.label, field.title)
        inputs[port.name] = values
    return inputs


def _exact(table: Table, name: str | None) -> bool:
    return any(name in (field.title, *field.aliases) for field in table.fields)


def _find(table: Table, port: PortCard, by_header: bool) -> tuple[Field, str | None]:
    """The column, and the unit to assume if it states none."""
    header = port.header
    assumed = {port.name: port.unit, header: port.column_unit or port.unit}
    for name in sorted(assumed, key=lambda name: (not _exact(table, name), (name == header) != by_header)):
        if field := table.find(name):
            return field, assumed[name]
    # The study's header in another unit: "H [ft]" for "H [m]".
    if (field := table.find(split_unit(header)[0] or header)) and field.unit and units.is_unit(field.unit):
        return field, port.unit
    names = quoted(assumed)
    raise InputError(
        "no_input", file=table.label, names=names, columns=quoted(field.title for field in table.fields)
    )
