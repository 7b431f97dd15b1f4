"""The long layout: a header, then one row for each point."""

import datetime
import re
from collections import Counter
from statistics import median

import numpy as np

from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.spec import Source
from hydroml.intake.tables.cells import HEAD_ROWS, Sheet, as_text, is_blank, names_found, split_unit
from hydroml.intake.tables.numbers import is_number
from hydroml.intake.tables.table import Field, Table
from hydroml.journal import note, spans

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|somme|soma|gesamt"
    r"|mean|average|avg|mittel(wert)?|moyenne|m[eé]dia)\W*",
    re.IGNORECASE,
)
DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}[-/.:]\d")
Row = list[object]


def read_long(sheet: Sheet, source: Source, wanted: tuple[str, ...]) -> Table:
    at = _header_index(sheet, source, wanted)
    start = 0 if at is None else at + 1
    header = [] if at is None else sheet.rows[at]
    if at is None:
        note("no_header", file=sheet.label)
    elif at:
        note("above_header", file=sheet.label, count=at, line=sheet.lines[at])
    unit_row: Row = []
    # In a table of text alone, such as a list of files, a first row may well look like units.
    if (
        header
        and any(map(count_values, sheet.rows[start + 1 : start + 20]))
        and is_unit_row(sheet.rows[start])
    ):
        note("unit_row", file=sheet.label, line=sheet.lines[start])
        unit_row, start = sheet.rows[start], start + 1
    rows, lines = sheet.rows[start:], sheet.lines[start:]
    # Exports that were joined end to end each bring their own header.
    if again := {k for k, row in enumerate(rows) if header and row in (header, unit_row)}:
        where = spans(lines[k] for k in sorted(again))
        note("header_repeated", file=sheet.label, count=len(again), lines=where)
        rows, lines = ([item for k, item in enumerate(part) if k not in again] for part in (rows, lines))  # type: ignore[assignment]
    while rows and SUMMARY.fullmatch(_first(rows[-1])) and not SUMMARY.fullmatch(_first(rows[0])):
        note("summary_row", file=sheet.label, line=lines.pop(), title=_first(rows.pop()))
    if not rows:
        raise InputError("no_rows", file=sheet.label)
    if sheet.delimited:
        rows = _without_shifted(rows, lines, header, sheet.label)

    groups = _headings(sheet.rows[at - 1]) if at else []
    fields = []
    for k in range(max(len(header), *map(len, rows))):
        cells = [row[k] if k < len(row) else "" for row in rows]
        title, unit, group = (as_text(row[k]) if k < len(row) else "" for row in (header, unit_row, groups))
        if title or not all(map(is_blank, cells)):
            unit = split_unit(unit)[1] or unit
            fields.append(
                titled(title, cells, unit, group) if title else Field(_letters(k), cells, unnamed=True)
            )
    return Table(sheet.label, source, fields, np.array(lines), sheet.marks)


def titled(title: str, cells: Row, unit: str = "", group: str = "") -> Field:
    name, bracketed = split_unit(title)
    # Round brackets often hold a remark, such as "(upstream)".
    if bracketed and title.endswith(")") and not units.is_unit(bracketed):
        bracketed = None
    aliases = [name] * (name != title) + [f"{group} {title}"] * bool(group)
    return Field(title, cells, unit or bracketed, tuple(aliases))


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
    return known >= len(texts) / 2 and not ("1" in texts and known == texts.count("1"))


def _header_index(sheet: Sheet, source: Source, wanted: tuple[str, ...]) -> int | None:
    if source.header is not None:
        if source.header and source.header not in sheet.lines:
            raise InputError("no_header_row", file=sheet.label, line=source.header)
        return sheet.lines.index(source.header) if source.header else None
    head = sheet.rows[:HEAD_ROWS]
    body = sheet.rows[len(sheet.rows) // 2 :][:50]
    width, values = median(map(_filled, body)), median(map(count_values, body))
    found = [(names_found(row, wanted), _filled(row) >= width / 2) for row in head]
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


def _without_shifted(rows: list[Row], lines: list[int], header: Row, label: str) -> list[Row]:
    """Empties the rows with a delimiter too many or too few, whose numbers may be in the wrong columns."""
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    width = len(header) or usual
    long = [k for k, row in enumerate(rows) if len(row) > width and any(map(is_number, row[width:]))]
    if len(long) > len(rows) / 2:
        raise InputError("ragged", file=label, line=lines[long[0]], cells=len(rows[long[0]]), titles=width)
    # Some programs leave out empty cells at the end of a row. Then short rows are common.
    short = [k for k, row in enumerate(rows) if len(row) < min(usual, width)]
    shifted = set(long + (short if len(short) <= max(1, len(rows) / 10) else []))
    if shifted:
        note("shifted_rows", file=label, count=len(shifted), lines=spans(lines[k] for k in sorted(shifted)))
    return [[] if k in shifted else row for k, row in enumerate(rows)]
