"""Tables as CSV or xlsx that a spreadsheet opens as data, never as formulas."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

FORMULA = re.compile(r"\s*[=+\-@\t\r]")
NUMBER = re.compile(r"[-+]?[\d.,]*([eE][-+]?\d+)?")


def as_cell(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str):
        return f"'{value}" if FORMULA.match(value) and not NUMBER.fullmatch(value) else value
    return "" if value is None or value != value else value


def write_csv(columns: Mapping[str, Iterable[object]], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_cell, columns))
    writer.writerows(zip(*(map(as_cell, column) for column in columns.values()), strict=True))


def save_csv(columns: Mapping[str, Iterable[object]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(columns, stream)


def workbook_of(sheets: Mapping[str, Mapping[Any, Iterable[object]]]) -> bytes:
    """An xlsx file with a sheet for each table. Text stays text, and NaN is an empty cell."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.remove(book.active)
    for name, columns in sheets.items():
        sheet = book.create_sheet(re.sub(r"[^\w -]", "_", name)[:31])
        sheet.freeze_panes = "B2"
        for across, (title, values) in enumerate(columns.items(), 1):
            for down, value in enumerate([title, *values], 1):
                if isinstance(value, str):
                    sheet.cell(down, across, ILLEGAL_CHARACTERS_RE.sub("", value)).data_type = "s"
                elif value == value:
                    sheet.cell(down, across, value)
            sheet.column_dimensions[sheet.cell(1, across).column_letter].width = max(12, len(str(title)) + 2)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def round_values(low: float, high: float, most: int) -> list[float]:
    """Breakpoints for a table: the multiples of 1, 2 or 5 times a power of ten, in at most `most` steps."""
    least = (high - low) / most
    step = next(s for k in (1, 2, 5, 10) if (s := k * 10.0 ** math.floor(math.log10(least))) >= least)
    return [float(f"{k * step:.12g}") for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
