"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any

from hydroml_serve.models.tables.cells import HEAD_ROWS, PackedRows, Sheet, names_found
from hydroml_serve.models.tables.faults import TableError, Tell, silent

CELLS, COLUMNS = 20_000_000, 20_000
SPACES, NONE = " ", "\x1f"
# A comma comes late, since it may be a decimal mark between any of the others.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "", SPACES: "spaces", NONE: ""}
OTHERS = re.compile("[,;|]")
RULE = re.compile(r"[\s|:+=-]*[-=]{3}[\s|:+=-]*")


def _check_extent(rows: int, columns: int) -> None:
    if rows * columns > CELLS or columns > COLUMNS:
        raise TableError("too_many_cells", rows=rows, columns=columns, cells=CELLS, widest=COLUMNS)


def split(
    text: str,
    label: str,
    delimiter: str | None,
    wanted: tuple[str, ...],
    usual: Mapping[str, Any],
    tell: Tell = silent,
) -> Sheet:
    """The `wanted` titles help to find the delimiter. That of a model's `usual` files is tried too."""
    _check_extent(text.count("\n"), 1)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[;,\s]*', lines[0][:100], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = delimiter or _sniff(lines, wanted, usual.get("delimiter"))
    if DELIMITERS.get(delimiter):
        tell("delimiter", delimiter=DELIMITERS[delimiter])
    if delimiter != SPACES:
        _check_extent(len(lines), text.count(delimiter) // len(lines) + 1)
    try:
        return _packed(text, lines, label, delimiter) or _collect(_split(lines, delimiter), label, delimiter)
    except csv.Error:
        tell("stray_quote")
        return _collect(_split_each(lines, delimiter), label, delimiter)


def _packed(text: str, lines: list[str], label: str, delimiter: str) -> Sheet | None:
    """The quick way, with no Python step for each row. None unless the file is long and regular.

    Regular is: below its first lines, one width, no blank row, no quote, and no space at a cell's start.
    """
    first = 2 * HEAD_ROWS
    body = lines[first : len(lines) - (not lines[-1])]
    if not body or delimiter == SPACES or len(counts := set(map(str.count, body, repeat(delimiter)))) > 1:
        return None
    start, width = len(text) - sum(map(len, lines[first:])) - len(lines[first:]), counts.pop() + 1
    marks = ['"', *([f"{delimiter} ", "\n ", " \n"] if text.find(" ", start) >= 0 else [])]
    if text.endswith(" ") or any(text.find(mark, start) >= 0 for mark in marks):
        return None
    head = _collect(_split(lines[:first], delimiter), label, delimiter)
    if len(head.rows) < HEAD_ROWS:
        return None
    _check_extent(len(head.rows) + len(body), max(width, *map(len, head.rows)))
    rows = PackedRows(list(head.rows), body, delimiter)
    if not any(all(map(str.strip, rows.cells(k))) for k in range(width)):  # so no row is blank
        return None
    return Sheet(label, rows, [*head.lines, *range(first + 1, first + 1 + len(body))], delimiter)


def _collect(numbered: Iterator[tuple[int, list[str]]], label: str, delimiter: str) -> Sheet:
    rows: list[Any] = []
    lines, width = [], 0
    for line, row in numbered:
        joined = "".join(row)
        if joined.strip() and not (len(rows) < HEAD_ROWS and RULE.fullmatch(joined[:500])):
            width = max(width, len(row))
            _check_extent(len(rows) + 1, width)
            rows.append(row)
            lines.append(line)
    return Sheet(label, rows, lines, delimiter)


def _split(lines: list[str], delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    # Blanks after a closing quote are common, and would count as a stray quote.
    tidy = (line.strip() if delimiter == SPACES else line.rstrip(" ") for line in lines)
    reader = csv.reader(
        (line + "\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    start = 1
    for row in reader:
        # Two stray quotes swallow the rows between them, which a remark of several lines does not look like.
        if reader.line_num > start and any(
            cell.count(delimiter) >= len(row) > 1 for cell in row if "\n" in cell
        ):
            raise csv.Error
        yield start, row
        start = reader.line_num + 1


def _split_each(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line by line, so that a stray quote spoils one row at most."""
    for number, line in enumerate(lines, 1):
        try:
            yield number, next(_split([line], delimiter, strict=False))[1]
        except csv.Error:
            yield number, line.split(delimiter)


def _sniff(lines: list[str], wanted: tuple[str, ...], usual: str | None) -> str:
    sample = [line[:20_000] for line in lines[: 2 * HEAD_ROWS] if line.strip()]
    signs = [sign for sign in [*DELIMITERS, usual] if sign == NONE or (sign and sign in "".join(sample))]
    tables = {sign: [row for _, row in _split_each(sample, sign)] for sign in signs if sign}

    def merit(sign: str) -> tuple[int, bool]:
        rows = tables[sign]
        # Spaces would find "Power" in the header "Power Time,Power ValueY" too.
        heads = [row[:500] for row in rows[:HEAD_ROWS] if sign != SPACES or not OTHERS.search("".join(row))]
        found = max((names_found(row, wanted) for row in heads), default=0)  # type: ignore[arg-type]
        body = rows[len(rows) // 2 :]
        divides = sum(len(row) > 1 for row in body) >= 0.6 * len(body)
        if sign in ", " and rows and len(rows[0]) == 1:
            # One column with decimal commas, unless some row of names is divided too.
            divides &= not all(
                len(row) == 1 or (re.fullmatch(r"[-\d,]+", ",".join(row)) and len(row) == 2) for row in rows
            )
        return found, divides or sign == NONE

    return max(tables, key=merit)
