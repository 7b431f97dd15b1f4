"""Finds the header of a sheet, and the columns under it."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

from hydroml_serve.models import units
from hydroml_serve.models.tables.cells import (
    HEAD_ROWS,
    PackedRows,
    Row,
    Sheet,
    as_text,
    is_blank,
    names_found,
    split_unit,
)
from hydroml_serve.models.tables.columns import Field, titled
from hydroml_serve.models.tables.faults import TableError, Tell
from hydroml_serve.models.tables.numbers import is_number

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|somme|soma|gesamt"
    r"|mean|average|avg|mittel(wert)?|moyenne|m[eé]dia)\W*",
    re.IGNORECASE,
)
DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}[-/.:]\d")
ANNOTATIONS = ("#group", "#datatype", "#default")


def read_fields(
    sheet: Sheet, line: int | None, wanted: tuple[str, ...], tell: Tell, may_be_empty: bool = False
) -> tuple[list[Field], list[int]]:
    """The columns, and the line of each row. `line` is the header's, or 0 for none, if the user states it."""
    at, unit_row, start = _head(sheet, line, wanted, tell)
    header = [] if at is None else sheet.rows[at]
    if columns := dict(enumerate(_clean_columns(sheet, header, unit_row, start) or ())):
        lines = sheet.lines[start:]
    else:
        rows, lines = _data_rows(sheet, header, unit_row, start, tell)
        if not rows and not may_be_empty:
            raise TableError("no_rows")
        columns = {k: [row[k] if k < len(row) else "" for row in rows] for k in _used_columns(header, rows)}

    groups = _headings(sheet.rows[at - 1]) if at else []
    fields = []
    for k, cells in columns.items():
        title, unit, group = (as_text(row[k]) if k < len(row) else "" for row in (header, unit_row, groups))
        if title or not all(map(is_blank, cells)):
            if unit.startswith(("[", "(")) or not units.is_unit(unit):
                unit = split_unit(unit)[1] or unit
            fields.append(
                titled(title, cells, unit, group) if title else Field(_letters(k), cells, unnamed=True)
            )
    return fields, lines


def _used_columns(header: Row, rows: list[Row]) -> list[int]:
    """Those with a title or a value. One row may have thousands of empty ones."""
    used = {k for k, title in enumerate(header) if as_text(title)}
    for row in rows:
        used.update([k for k, cell in enumerate(row) if k not in used and not is_blank(cell)])
    return sorted(used)


def _clean_columns(sheet: Sheet, header: Row, unit_row: Row, start: int) -> list[Sequence[object]] | None:
    """The columns of a long file in which `_data_rows` would find nothing to repair. Otherwise None."""
    rows = sheet.rows
    if not isinstance(rows, PackedRows) or len(header) not in (0, rows.width):
        return None
    if as_text(rows[0][0]) in ANNOTATIONS or SUMMARY.fullmatch(_first(rows[-1])):
        return None
    columns = rows.columns(start)
    may_repeat = any(
        all(cell in column for cell, column in zip(own, columns or (), strict=False))
        for own in (header, unit_row)
        if own
    )
    return None if may_repeat else columns


def _data_rows(
    sheet: Sheet, header: Row, unit_row: Row, start: int, tell: Tell
) -> tuple[list[Row], list[int]]:
    """The rows from `start` on and their lines, without repeated headers and totals."""
    rows, lines = list(sheet.rows[start:]), sheet.lines[start:]
    # InfluxDB's annotations stand before each of its tables.
    if annotated := as_text(sheet.rows[0][0]) in ANNOTATIONS:
        rows = _under_one_header(rows, header)
    # Exports that were joined end to end each bring their own header.
    if again := {
        k
        for k, row in enumerate(rows)
        if (header and row in (header, unit_row)) or (annotated and row[0] in ANNOTATIONS)
    }:
        tell("header_repeated", count=len(again), lines=[lines[k] for k in sorted(again)])
        rows, lines = ([item for k, item in enumerate(part) if k not in again] for part in (rows, lines))  # type: ignore[assignment]
    while rows and SUMMARY.fullmatch(_first(rows[-1])) and not SUMMARY.fullmatch(_first(rows[0])):
        tell("summary_row", line=lines.pop(), title=_first(rows.pop()))
    return _without_shifted(rows, lines, header, tell) if sheet.delimiter and rows else rows, lines


def _head(sheet: Sheet, line: int | None, wanted: tuple[str, ...], tell: Tell) -> tuple[int | None, Row, int]:
    """The header's place, the row of units, and the place of the first row of data."""
    first = as_text(sheet.rows[0][0])
    # Campbell's TOA5: the logger, the titles, the units, and how each column was processed.
    if first == "TOA5" and len(sheet.rows) >= 4 and line in (None, sheet.lines[1]):
        tell("unit_row", line=sheet.lines[2])
        return 1, ["" if cell in ("TS", "RN") else cell for cell in sheet.rows[2]], 4
    keys = [row[0] for row in sheet.rows[:HEAD_ROWS]] if first == "LabVIEW Measurement" else []
    if "X_Value" in keys:
        labels = sheet.rows[keys.index("Y_Unit_Label")][1:] if "Y_Unit_Label" in keys else []
        return keys.index("X_Value"), ["", *labels], keys.index("X_Value") + 1
    if first in ANNOTATIONS and line is None:
        at = next((k for k, row in enumerate(sheet.rows) if row[0] not in ANNOTATIONS), None)
    else:
        at = _header_index(sheet, line, wanted)
    if at is None:
        tell("no_header")
        return None, [], 0
    if at:
        tell("above_header", count=at, line=sheet.lines[at])
    # In a table of text alone, such as a list of files, a first row may well look like units.
    if any(map(count_values, sheet.rows[at + 2 : at + 21])) and is_unit_row(sheet.rows[at + 1]):
        tell("unit_row", line=sheet.lines[at + 1])
        return at, sheet.rows[at + 1], at + 2
    return at, [], at + 1


def _under_one_header(rows: list[Row], header: Row) -> list[Row]:
    """Each of InfluxDB's tables has a header of its own, which may have other columns."""
    result, own, follows = [], header, False
    for row in rows:
        own = row if follows and row[0] not in ANNOTATIONS else own
        follows = row[0] in ANNOTATIONS
        if follows or own is header:
            result.append(row)
        else:
            cells = dict(zip(own, row, strict=False))
            result.append(header if row is own else [cells.get(title, "") for title in header])
    return result


def _first(row: Row) -> str:
    return next((as_text(cell) for cell in row if not is_blank(cell)), "")


def _letters(index: int) -> str:
    """The name that a spreadsheet gives a column."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def _headings(row: Row) -> Row:
    """A merged heading is stored in its first cell only."""
    filled: Row = []
    for cell in row:
        filled.append(filled[-1] if filled and is_blank(cell) else cell)
    return filled


def count_values(row: Row) -> int:
    return sum(
        is_number(cell) or isinstance(cell, datetime.date | datetime.time) or bool(DATE.match(as_text(cell)))
        for cell in row[:100]
    )


def _filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row[:100])


def is_unit_row(row: Row) -> bool:
    texts = [as_text(cell) for cell in row[:100] if not is_blank(cell)]
    if count_values([text for text in texts if text != "1"]) or set(texts) == {"1"}:
        return False
    known = sum(split_unit(text)[0] == "" or units.is_unit(text) for text in texts)
    # One unknown unit must not turn the row into data, and lose the others.
    known += sum(
        bool(re.fullmatch(r"[^\W\d]{1,4}/[^\W\d]{1,3}\d?( \w+)?", text))
        and text.lower() != "n/a"
        and not units.is_unit(text)
        for text in texts
    )
    is_clear = any(len(text) > 1 and units.is_unit(text) for text in texts)
    return known >= len(texts) / (3 if is_clear else 2) and not ("1" in texts and known == texts.count("1"))


def _header_index(sheet: Sheet, line: int | None, wanted: tuple[str, ...]) -> int | None:
    if line is not None:
        if line and line not in sheet.lines:
            raise TableError("no_header_row", line=line)
        return sheet.lines.index(line) if line else None
    head = sheet.rows[:HEAD_ROWS]
    body = sheet.rows[(middle := len(sheet.rows) // 2) : middle + 50]
    width, values = median(map(_filled, body)), median(map(count_values, body))
    found = [(names_found(row, wanted), _filled(row) >= width / 2) for row in head]
    # Where each row names its tag, a wanted name stands among the values too.
    found = [
        (0, False) if count_values(row) >= max(values, 1) and own[0] == 1 and len(row) > 2 else own
        for own, row in zip(found, head, strict=True)
    ]
    if max(found)[0]:
        return found.index(max(found))
    header = None
    for index, row in enumerate(head):
        if _filled(row) < 0.6 * width:
            continue
        if count_values(row) < max(values / 2, 1):
            if header != index - 1 or not is_unit_row(row):
                header = index
        elif header is not None and count_values(row) >= values:
            break
    return header if values else 0


def _without_shifted(rows: list[Row], lines: list[int], header: Row, tell: Tell) -> list[Row]:
    """Empties the rows with a delimiter too many or too few, whose numbers may be in the wrong columns."""
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    width = len(header) or usual
    long = [k for k, row in enumerate(rows) if len(row) > width and any(map(is_number, row[width:]))]
    if len(long) > len(rows) / 2:
        raise TableError("ragged", line=lines[long[0]], cells=len(rows[long[0]]), titles=width)
    # Some programs leave out empty cells at the end of a row. Then short rows are common.
    short = [k for k, row in enumerate(rows) if len(row) < min(usual, width)]
    shifted = set(long + (short if len(short) <= max(1, len(rows) / 10) else []))
    if shifted:
        tell("shifted_rows", count=len(shifted), lines=[lines[k] for k in sorted(shifted)])
    return [[] if k in shifted else row for k, row in enumerate(rows)]
