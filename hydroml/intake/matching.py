"""Finds a model's inputs in a table, under the model's names or the study's headers."""

from collections.abc import Sequence

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import report_gaps
from hydroml.intake.tables.table import Table, explained
from hydroml.journal import note
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.matching import match


def inputs_from(table: Table, ports: Sequence[PortCard], may_be_empty: bool = False) -> dict[str, Array]:
    """In the model's units, and NaN where a row has no data. `ports` is from the model's card.

    With `may_be_empty`, a column without any number is a dead sensor, not a fault in the file.
    """
    inputs = {}
    with explained(table.label):
        for found in match(table.fields, ports):
            port, field = found.port, found.field
            if not {port.name, port.header} & {field.title, *field.aliases}:
                note("column_matched", file=table.label, column=port.header, title=field.title)
            inputs[port.name] = values = found.values(table.reading, table.lines)
            if (
                len(values) > 5
                and not may_be_empty
                and np.isnan(values).all()
                and np.isnan(table.numbers(field).values).all()
            ):
                cells = quoted(field.cells[:3])
                raise InputError("no_numbers", file=table.label, column=field.title, cells=cells)
            report_gaps(table, field, np.isnan(values), "gaps" if may_be_empty else "rows_unanswered")
    return inputs
