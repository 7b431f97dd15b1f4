"""A table of named columns, whatever file and layout it came from."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.arrays import Indices
from hydroml.errors import InputError, quoted
from hydroml.intake import units
from hydroml.intake.spec import DATE_AND_TIME, Source
from hydroml.journal import note, spans
from hydroml_serve.models.tables import columns, numbers, status
from hydroml_serve.models.tables.cells import Sheet, as_text, folded
from hydroml_serve.models.tables.columns import Field as Field
from hydroml_serve.models.tables.faults import TableError, Tell
from hydroml_serve.models.tables.header import read_fields
from hydroml_serve.models.tables.reading import Reading


@contextmanager
def explained(label: object) -> Iterator[None]:
    """Gives a fault of the shared reading its numbered message."""
    try:
        yield
    except TableError as error:
        raise InputError(error.key, file=label, **error.fields) from None


def teller(label: str, source: Source | None = None) -> Tell:
    """Turns what the shared reading tells into notes, and into what the `source` has shown of itself."""

    def tell(key: str, /, **facts: Any) -> None:
        if source and key == "decimal_comma":
            source.learn(decimal=",")
        if source and key == "quality" and (codes := [word for word in facts["good"] if word.isdigit()]):
            source.learn_quality(facts["column"], codes)
        if key != "quality" or facts["count"]:
            note(key, file=label, **(facts | ({"lines": spans(facts["lines"])} if "lines" in facts else {})))

    return tell


def titled(title: str, cells: Any, unit: str = "") -> Field:
    return columns.titled(title, cells, unit, is_unit=units.is_unit)


def read_long(sheet: Sheet, source: Source, wanted: tuple[str, ...]) -> "Table":
    """The long layout: a header, then one row for each point."""
    with explained(sheet.label):
        fields, lines = read_fields(sheet, source.header, wanted, teller(sheet.label, source))
    fields = [f if f.unit or f.unnamed else replace(f, unit=titled(f.title, ()).unit) for f in fields]
    return Table(sheet.label, source, fields, np.array(lines), sheet.decimal_marks(source.usual))


def joined(date: Field, time: Field) -> Field:
    """A workbook gives a date its midnight, and may give a time of day some day in 1899."""
    days = (
        as_text(cell).removesuffix(".000000").replace("T00:", " 00:").removesuffix(" 00:00:00")
        for cell in date.cells
    )
    hours = (as_text(cell).removeprefix("1899-12-30 ").removeprefix("1899-12-31 ") for cell in time.cells)
    cells = [f"{day} {hour}" if day and hour else "" for day, hour in zip(days, hours, strict=True)]
    return Field(date.title + DATE_AND_TIME + time.title, cells)


@dataclass(frozen=True)
class Table:
    label: str
    source: Source
    fields: list[Field]
    lines: Indices  # where each row stands in the file
    marks: set[str] = field(default_factory=set)  # the decimal marks that the file proves
    files: tuple[Path, ...] = ()  # where it was aligned from files: all of them
    places: Indices | None = None  # and for each row, the place in them of its newest sample

    def find(self, name: str) -> Field | None:
        """The field of that exact title, or else the only one that differs in case, spacing or unit."""
        with explained(self.label):
            found = columns.find(self.fields, name)
        if found and name not in (found.title, *found.aliases):
            note("column_matched", file=self.label, column=name, title=found.title)
        if not found and DATE_AND_TIME in name:
            date, time = map(self.find, name.split(DATE_AND_TIME, 1))
            return joined(date, time) if date and time else None
        return found

    def require(self, name: str, key: str) -> Field:
        """`key` is what the study file calls the column."""
        if found := self.find(name):
            return found
        if DATE_AND_TIME in name:
            self.require(next(part for part in name.split(DATE_AND_TIME, 1) if not self.find(part)), key)
        titles = {folded(name): f.title for f in self.fields for name in (*f.aliases, f.title)}
        close = difflib.get_close_matches(folded(name), titles, 1, 0.5)
        if close:
            raise InputError("no_column", file=self.label, column=name, closest=titles[close[0]], key=key)
        raise InputError(
            "no_such_column", file=self.label, column=name, columns=quoted(f.title for f in self.fields)
        )

    @property
    def reading(self) -> Reading:
        source = self.source
        states, tell = status.state_words(source.states), teller(self.label, source)
        return Reading(
            self.marks,
            source.decimal,
            source.missing,
            states,
            units.convert,
            tell,
            remarks=source.usual.get("remarks"),
        )

    def numbers(self, column: Field, unit: str | None = None) -> numbers.Numbers:
        """As written: without regard to qualities, states and markers."""
        with explained(self.label):
            return self.reading.numbers(column, self.lines, unit)

    def annotated(self) -> "Table":
        """With the units and the qualities that other columns give to each."""
        rule = self.source.quality_rule
        with explained(self.label):
            # A later file need not have the quality columns of a model's training files.
            for name in status.absent(self.fields, rule) if "quality" not in self.source.usual else ():
                self.require(name, "quality")
            fields = columns.with_units(self.fields, self.source.spellings)
            return replace(self, fields=status.with_quality(fields, rule, teller(self.label, self.source)))

    def only(self, rows: slice) -> "Table":
        fields = [
            replace(f, cells=f.cells[rows], bad=None if f.bad is None else f.bad[rows]) for f in self.fields
        ]
        return replace(self, fields=fields, lines=self.lines[rows])
