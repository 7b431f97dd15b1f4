"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from pathlib import Path
from typing import IO
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from hydroml.errors import InputError, quoted
from hydroml.intake import limits
from hydroml.intake.spec import Source
from hydroml.journal import note
from hydroml_serve.models.tables.cells import HEAD_ROWS, Sheet, folded, is_blank, names_found

# A cell with content; one that closes itself only carries a format.
CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")


def read_workbook(content: bytes, source: Source, wanted: tuple[str, ...]) -> Sheet:
    try:
        if content.startswith(b"PK"):
            _check_archive(content, source.file)
        return _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), source, wanted)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the reader is no Exception
        raise InputError("damaged_file", file=source.file, cause=error) from None


def _choose_sheet(book: CalamineWorkbook, source: Source, wanted: tuple[str, ...]) -> Sheet:
    path = source.file

    def read(name: str) -> Sheet:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        lines = [line for line, row in enumerate(cells, 1) if not all(map(is_blank, row))]
        return Sheet(f"{path} [{name}]", [list(cells[line - 1]) for line in lines], lines)

    if source.sheet is not None:
        alike = [name for name in book.sheet_names if folded(name) == folded(source.sheet)]
        if not alike:
            raise InputError("no_sheet", file=path, sheet=source.sheet, sheets=quoted(book.sheet_names))
        return read(source.sheet if source.sheet in alike else alike[0])
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    found = {}
    for name in shown:
        if rows := read(name).rows:
            found[name] = max(names_found(row, wanted) for row in rows[:HEAD_ROWS]), len(rows) > 2
    if not found:
        raise InputError("empty_file", file=path)
    best = [name for name in found if found[name] == max(found.values())]
    if len(best) > 1 and wanted:
        raise InputError("which_sheet", file=path, sheets=quoted(best), first=best[0])
    if len(found) > 1:
        note("sheet", file=path, sheet=best[0], sheets=quoted(found))
    return read(best[0])


def _check_archive(content: bytes, path: Path) -> None:
    """The reader fills the whole rectangle out to the farthest cell, however few bytes describe it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        limits.check_unpacked(path, sum(member.file_size for member in members))
        for member in members:
            # Reading to the end also exposes a false size, as a wrong checksum.
            with archive.open(member) as stream:
                if member.filename == "content.xml":
                    _OdsExtent(path).check(stream)
                elif re.search(r"sheets/[^/]+\.bin$", member.filename):
                    _check_xlsb_extent(stream.read(), path)
                else:
                    _check_xlsx_extent(stream, path)


def _check_xlsx_extent(stream: IO[bytes], path: Path) -> None:
    rows, columns, tail = 0, 0, b""
    while piece := stream.read(1 << 22):
        if cells := CELL.findall(tail + piece):
            letters = max({cell[0].upper() for cell in cells}, key=lambda name: (len(name), name))
            columns = max(columns, sum((sign - 64) * 26**k for k, sign in enumerate(reversed(letters))))
            rows = max(rows, *(int(cell[1]) for cell in cells))
            limits.check_extent(path, rows, columns)
        tail = piece[-1000:]


def _check_xlsb_extent(content: bytes, path: Path) -> None:
    """A record is its type, its size and its fields. Type 0 opens a row, and 2 to 11 are cells."""
    at = rows = columns = row = 0
    while at < len(content):
        head = [0, 0]
        for part in range(2):
            for shift in range(0, 28, 7):
                head[part] |= (content[at] & 127) << shift
                at += 1
                if content[at - 1] < 128:
                    break
        kind, place = head[0], int.from_bytes(content[at : at + 4], "little") + 1
        if kind == 0:
            row = place
        elif 2 <= kind <= 11 and (row > rows or place > columns):
            rows, columns = max(rows, row), max(columns, place)
            limits.check_extent(path, rows, columns)
        at += head[1]


class _OdsExtent:
    """Follows the repeat counts of rows and cells. Those that pad a sheet with blanks cost nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.row = self.column = self.width = 0

    def check(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.ParseFile(stream)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.row = self.width = 0
        elif tag == "table:table-row":
            self.row += abs(int(attributes.get("table:number-rows-repeated", 1)))
            self.column = 0
        elif tag.endswith("table-cell"):
            self.column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self.width = max(self.width, self.column)
                limits.check_extent(self.path, self.row, self.width)
