"""How a reading tells of its repairs, and of what it cannot repair."""

from typing import Any, Protocol

# For the server. hydroml has a numbered message, with a cure, under each of these keys.
CAUSES = {
    "no_rows": "the CSV has no row of data",
    "no_header_row": "row {line}, which should be the header, is empty or past the end",
    "ragged": "line {line} has {cells} cells, under {titles} titles",
    "column_twice": '"{column}" could be any of the columns {columns}',
    "ambiguous_number": '"{cell}" in line {line} may have a decimal mark or a thousands separator; '
    "write it with a decimal point, and without separators",
    "no_input": "no column is named {names}; there are {columns}",
    "column_for_two": 'the column "{column}" matches two inputs; give each input its own column',
    "unit_open": 'the column "{column}" may be in "{unit}", as in the study, or in the model\'s "{target}"; '
    "write its unit in brackets",
    "unknown_unit": 'the column "{column}" is in "{unit}", and "{unknown}" is not a known unit; '
    'convert it to "{target}"',
    "wrong_unit": 'the column "{column}" is in "{unit}", which cannot be converted to "{target}"',
    "time_for_each_tag": "each tag has times of its own; send one row for each time, or use hydroml predict",
    "too_many_cells": "the table has at least {rows} rows by {columns} columns, which is too many cells",
    "quality_codes": 'the column "{column}" holds {cells}, and nothing says which of them mean good',
}


class Tell(Protocol):
    def __call__(self, key: str, /, **fields: Any) -> None: ...


def silent(key: str, /, **fields: Any) -> None:
    pass


class TableError(ValueError):
    def __init__(self, key: str, /, **fields: Any) -> None:
        super().__init__(CAUSES[key].format(**fields)[:2000])
        self.key, self.fields = key, fields
