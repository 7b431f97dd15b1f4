"""A table of named columns, whatever file and layout it came from."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hydroml.arrays import Indices
from hydroml.errors import InputError, quoted
from hydroml.intake.spec import Source
from hydroml.intake.tables import numbers
from hydroml.intake.tables.cells import as_text, folded
from hydroml.journal import note


@dataclass(frozen=True)
class Field:
    title: str
    cells: Sequence[object]
    unit: str | None = None
    aliases: tuple[str, ...] = ()  # the title without its unit, or under its group's heading
    unnamed: bool = False  # the title is the column's letter


@dataclass(frozen=True)
class Table:
    label: str
    source: Source
    fields: list[Field]
    lines: Indices  # where each row stands in the file
    marks: set[str] = field(default_factory=set)  # the decimal marks that the file proves

    def find(self, name: str) -> Field | None:
        """The field of that exact title, or else the only one that differs in case, spacing or unit."""
        for same in (
            lambda f: name == f.title,
            lambda f: name in f.aliases,
            lambda f: folded(name) in map(folded, (f.title, *f.aliases)),
        ):
            found = list(filter(same, self.fields))
            if any(list(other.cells) != list(found[0].cells) for other in found[1:]):
                names = quoted(f.aliases[-1] if f.aliases else f.title for f in found)
                raise InputError("column_twice", file=self.label, column=name, columns=names)
            if found:
                if name not in (found[0].title, *found[0].aliases):
                    note("column_matched", file=self.label, column=name, title=found[0].title)
                return found[0]
        return None

    def require(self, name: str, key: str) -> Field:
        """`key` is what the study file calls the column."""
        if found := self.find(name):
            return found
        titles = {folded(name): f.title for f in self.fields for name in (*f.aliases, f.title)}
        close = difflib.get_close_matches(folded(name), titles, 1, 0.5)
        if close:
            raise InputError("no_column", file=self.label, column=name, closest=titles[close[0]], key=key)
        raise InputError(
            "no_such_column", file=self.label, column=name, columns=quoted(f.title for f in self.fields)
        )

    def numbers(self, column: Field, unit: str | None = None) -> numbers.Numbers:
        decimal = self.source.decimal
        try:
            read = numbers.parse(
                column.cells, {decimal} if decimal else self.marks, column.unit or unit, bool(decimal)
            )
        except numbers.Ambiguous as doubt:
            cell, line = as_text(column.cells[doubt.index]), self.lines[doubt.index]
            raise InputError("ambiguous_number", file=self.label, line=line, cell=cell) from None
        if read.decimal_comma:
            note("decimal_comma", file=self.label)
        if read.grouped:
            note("thousands", file=self.label, column=column.title)
        return replace(read, values=np.where(np.isin(read.values, self.source.missing), np.nan, read.values))

    def only(self, rows: slice) -> "Table":
        return replace(
            self, fields=[replace(f, cells=f.cells[rows]) for f in self.fields], lines=self.lines[rows]
        )
