"""Finds a model's inputs among columns, under the model's names or the study's headers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydroml_serve.errors import listed
from hydroml_serve.models import units
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.cells import folded, split_unit
from hydroml_serve.models.tables.columns import Field, find
from hydroml_serve.models.tables.faults import TableError
from hydroml_serve.models.tables.reading import Reading


@dataclass(frozen=True)
class Match:
    port: PortCard
    field: Field
    assumed: str | None  # the unit of the numbers, unless the column states its own

    def values(self, reading: Reading, lines: Any) -> np.ndarray:
        """In the model's unit, with NaN where a row has no data."""
        port, field = self.port, self.field
        declared = field.title == port.column
        is_new = reading.remarks is not None and field.remark and field.remark not in reading.remarks
        if is_new and field.title not in (port.name, port.column):
            field = replace(field, unit=field.remark)
        # Straight to the model's unit, if the column has one that is known.
        stated = port.unit if port.unit and units.is_unit(field.unit or "") else self.assumed
        values, unit = reading.measured(field, lines, stated, declared=declared, port=port)
        return reading.converted(values, unit, port.unit, field.title) if unit and port.unit else values


def match(fields: Sequence[Field], ports: Sequence[PortCard], strict: bool = True) -> list[Match]:
    """A required input without a column is an error if `strict`, and else left out like an optional one."""
    exact = {name for field in fields for name in (field.title, *field.aliases)}
    required = [port for port in ports if not port.optional]
    # The whole set decides, since one input's header may be another's name.
    by_header = None
    for present, spelt in (exact, str), (set(map(folded, exact)), folded):
        names = sum(spelt(port.name) in present for port in required)
        headers = sum(spelt(port.header) in present for port in required)
        if names != headers or names == len(required):
            by_header = headers > names if names != headers or spelt is str else None
            break
    found = []
    for port in ports:
        if own := _match(fields, port, exact, by_header):
            found.append(own)
        elif strict and not port.optional:
            wanted, titles = listed(dict.fromkeys([port.name, port.header])), listed(f.title for f in fields)
            raise TableError("no_input", names=wanted, columns=titles)
    for at, own in enumerate(found):
        if any(own.field is other.field and own.port.header != other.port.header for other in found[:at]):
            raise TableError("column_for_two", column=own.field.title)
    return found


def _match(fields: Sequence[Field], port: PortCard, exact: set[str], by_header: bool | None) -> Match | None:
    header = port.header
    assumed = {port.name: port.unit, header: port.column_unit or port.unit}
    for name in sorted(assumed, key=lambda name: (name not in exact, (name == header) != bool(by_header))):
        if field := find(fields, name):
            either = name not in exact and by_header is None and folded(header) == folded(port.name)
            if either and not field.unit and _differ(assumed[header], assumed[port.name]):
                raise TableError("unit_open", column=field.title, unit=assumed[header], target=port.unit)
            return Match(port, field, assumed[name])
    # The study's header in another unit: "H [ft]" for "H [m]".
    bare, own = split_unit(header)
    if (field := find(fields, bare or header)) and (
        field.unit or (field.remark and units.is_unit(own or ""))
    ):
        return Match(port, field, port.unit)
    return None


def _differ(one: str | None, other: str | None) -> bool:
    return one != other and units.parse(one or "") != units.parse(other or "")
