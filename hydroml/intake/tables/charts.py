"""The grid and contour layouts of a chart. Each is read as three columns: x, y and value."""

import re
from collections.abc import Sequence

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.spec import Source
from hydroml.intake.tables.table import Field, Table
from hydroml.journal import note
from hydroml_serve.models.tables.cells import Sheet, as_text, is_blank
from hydroml_serve.models.tables.numbers import is_number

# It never starts or ends inside a run of digits, so a search takes linear time.
LEVEL = re.compile(r"(?:(?<![^\s=:(])-)?(?<!\d)\d++(?:[.,]\d++)?")


def _at(row: list[object], index: int) -> object:
    return row[index] if index < len(row) else ""


def _points(
    sheet: Sheet, source: Source, points: Sequence[tuple[object, ...]], unit: str | None = None
) -> Table:
    lines, x, y, value = zip(*points, strict=True)
    fields = [Field("x", x), Field("y", y), Field("value", value, unit)]
    return Table(sheet.label, source, fields, np.array(lines), sheet.marks)


def read_grid(sheet: Sheet, source: Source) -> Table:
    """x runs across the first row of numbers, and y down the column to the left of the values."""
    counts = [sum(map(is_number, row)) for row in sheet.rows]
    top = next((k for k, count in enumerate(counts) if count >= max(2, max(counts) / 2)), len(counts))
    if source.header in sheet.lines:
        top = sheet.lines.index(source.header)
    body = [k for k in range(top + 1, len(counts)) if counts[k]]
    if len(body) < 2:
        raise InputError("not_a_grid", file=sheet.label)
    left = min(next(k for k, cell in enumerate(sheet.rows[row]) if is_number(cell)) for row in body)
    head = sheet.rows[top]
    across = [k for k in range(left + 1, len(head)) if is_number(head[k])]
    down = [k for k in body if is_number(_at(sheet.rows[k], left))]
    _check_axes(sheet, source, top, across, down, left)
    if skipped := len(sheet.rows) - len(down) - 1 + sum(not is_blank(c) for c in head[across[-1] + 1 :]):
        note("around_grid", file=sheet.label, count=skipped)
    cells = [
        (sheet.lines[k], head[j], sheet.rows[k][left], _at(sheet.rows[k], j)) for k in down for j in across
    ]
    table = _points(sheet, source, cells)
    values = table.numbers(table.fields[2]).values
    # A cell that is blank or marked as missing is part of the layout; other text is reported as a bad row.
    kept = [
        c for c, v in zip(cells, values, strict=True) if v == v or not (is_blank(c[3]) or is_number(c[3]))
    ]
    if not kept:
        raise InputError("no_rows", file=sheet.label)
    note("grid", file=sheet.label, across=len(across), down=len(down), empty=len(cells) - len(kept))
    if not source.missing and np.mean(values == 0) > 0.02:
        note("grid_zeros", file=sheet.label, count=int(np.sum(values == 0)))
    return _points(sheet, source, kept)


def _check_axes(
    sheet: Sheet, source: Source, top: int, across: list[int], down: list[int], left: int
) -> None:
    """Axes that are not in order are the sign of a table in another layout."""
    plain = source.model_copy(update={"missing": []})
    axes = [sheet.rows[top][k] for k in across], [sheet.rows[k][left] for k in down]
    for cells, lines in zip(
        axes, ([sheet.lines[top]] * len(across), [sheet.lines[k] for k in down]), strict=True
    ):
        axis = (
            Table(sheet.label, plain, [], np.array(lines), sheet.marks).numbers(Field("axis", cells)).values
        )
        steps = np.diff(axis[np.isfinite(axis)])
        if not len(steps) or not steps.any() or not ((steps >= 0).all() or (steps <= 0).all()):
            raise InputError("not_a_grid", file=sheet.label)
    # Values under no x mean that the first row lacks its corner cell, and every x is one column off.
    headed = set(across)
    for k in down:
        unheaded = [
            j
            for j in range(left + 1, len(sheet.rows[k]))
            if j not in headed and (j < across[-1] or is_blank(_at(sheet.rows[top], j)))
        ]
        if any(is_number(sheet.rows[k][j]) for j in unheaded):
            raise InputError("grid_unheaded", file=sheet.label, line=sheet.lines[k], top=sheet.lines[top])


def read_contours(sheet: Sheet, source: Source) -> Table:
    """Blocks of two columns, side by side or one below another, each under a title that holds its level."""
    width = max(map(len, sheet.rows))
    numeric = np.zeros((len(sheet.rows), width + 1), dtype=bool)
    for flags, row in zip(numeric, sheet.rows, strict=True):
        flags[: len(row)] = list(map(is_number, row))
    points: list[tuple[object, ...]] = []
    titles: list[str] = []
    column = 0
    while column < width:
        paired = numeric[:, column] & numeric[:, column + 1]
        if paired.any():
            points += _block(sheet, column, paired, titles)
        column += 2 if paired.any() else 1
    if len(set(titles)) < 2:
        raise InputError("not_contours", file=sheet.label)
    note("contours", file=sheet.label, count=len({point[3] for point in points}), points=len(points))
    return _points(sheet, source, points, "%" if all("%" in title for title in titles) else None)


def _block(sheet: Sheet, column: int, paired: np.ndarray, titles: list[str]) -> list[tuple[object, ...]]:
    points: list[tuple[object, ...]] = []
    title, title_line, fresh, level = "", 0, False, 0.0
    for row, line, is_point in zip(sheet.rows, sheet.lines, paired, strict=True):
        x, y = _at(row, column), _at(row, column + 1)
        alone = is_blank(x) != is_blank(y)
        text = f"{as_text(x)} {as_text(y)}".strip()
        # Among the points, a lone number is a row that lost a cell, not a new level.
        if (
            not is_point
            and alone
            and LEVEL.search(text)
            and not (points and is_number(text) and "%" not in text)
        ):
            title, title_line, fresh = text, line, True
        elif is_point or (points and not fresh and text):
            if fresh or not title:
                titles.append(title)
                level = _level(title, sheet.label, title_line or line, column)
            points.append((line, x, y, level))
            fresh = False
    return points


def _level(title: str, label: str, line: int, column: int) -> float:
    found = LEVEL.findall(title)
    if len(found) > 1:
        found = re.findall(rf"({LEVEL.pattern})\s*%", title) or [n for n in found if re.search("[.,]", n)]
    if len(found) != 1:
        raise InputError("no_level", file=label, line=line, column=column + 1, title=title)
    return float(found[0].replace(",", "."))
