"""A sheet of raw cells, before anything is known about its header or layout."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

from hydroml_serve.models.tables import numbers

BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))", re.DOTALL)
# How far down a header may stand.
HEAD_ROWS = 200
BLOCK_CELLS = 16_384  # so many fit in the processor's cache
Row = list[object]
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class PackedRows(Sequence[Row]):
    """The rows of a long file. Those after the `head` are `lines` of one width, without quotes.

    Most readers want columns. An object for each cell would take eight times the memory of the file, so each
    column is kept as a few texts, with a line for each cell.
    """

    def __init__(self, head: list[Row], lines: list[str], delimiter: str) -> None:
        self.head, self.lines, self.delimiter = head, lines, delimiter
        self.width = lines[0].count(delimiter) + 1
        self.blocks: list[list[str]] = [[] for _ in range(self.width)]
        count = max(BLOCK_CELLS // self.width, 100)
        for at in range(0, len(lines), count):
            cells = delimiter.join(lines[at : at + count]).split(delimiter)
            for k, blocks in enumerate(self.blocks):
                blocks.append("\n".join(cells[k :: self.width]))

    def __len__(self) -> int:
        return len(self.head) + len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return [self[own] for own in at]
        return self.head[at] if at < len(self.head) else self.lines[at - len(self.head)].split(self.delimiter)

    def cells(self, column: int) -> Iterator[str]:
        """Below the head."""
        return chain.from_iterable(block.split("\n") for block in self.blocks[column])

    def columns(self, start: int) -> list[Sequence[object]] | None:
        """From the row `start` on. None unless all those rows have one width."""
        head = self.head[start:]
        if not head or any(len(row) != self.width for row in head):
            return None
        return [_PackedColumn(self, start, k) for k in range(self.width)]


class _PackedColumn(Sequence[object]):
    def __init__(self, rows: PackedRows, start: int, column: int) -> None:
        self.rows, self.places, self.column = rows, range(start, len(rows)), column

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[object]:
        head = self.rows.head[self.places.start :]
        return chain([row[self.column] for row in head], self.rows.cells(self.column))

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(at := self.places[index], range):
            return self.rows[at][self.column]
        return list(self)[index] if len(at) > len(self) / 20 else [self.rows[own][self.column] for own in at]

    def __contains__(self, cell: object) -> bool:
        return cell in iter(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass(frozen=True)
class Sheet:
    label: str  # the file, and the sheet in it, for messages
    rows: Sequence[Row]  # without the blank ones
    lines: list[int]  # of each row, as an editor counts
    delimiter: str = ""  # of text, in which a stray one can shift a row

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that a sample of the cells proves."""
        start = min(len(self.rows) // 4, HEAD_ROWS)
        sample = self.rows[start :: (len(self.rows) - start) // 300 + 1]
        return numbers.decimal_marks(cell for row in sample for cell in row[:100])

    def decimal_marks(self, usual: Mapping[str, Any]) -> set[str]:
        """Failing proof, the mark of a model's training files, if they had this delimiter too."""
        alike = usual.get("decimal") and usual.get("delimiter") == self.delimiter
        return self.marks or ({usual["decimal"]} if alike else set())


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 still shows in the zero half of every Latin character.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, float) and cell != cell:  # an empty cell of a Parquet file or a data frame
        return ""
    return "" if cell is None else " ".join(str(cell).split())


def folded(name: str) -> str:
    """A name without its case, spacing and invisible characters."""
    text = unicodedata.normalize("NFKC", name).casefold().removeprefix("#")
    return re.sub(r"[\s_\u200b-\u200f\"'‘’“”]+", "", text)


def split_unit(title: str) -> tuple[str, str | None]:
    """ "Head [m]" gives ("Head", "m")."""
    found = BRACKETED.fullmatch(title) if len(title) < 200 else None
    return (found[1], (found[2] or found[3] or "").strip() or None) if found else (title, None)


def names_found(row: Row, wanted: tuple[str, ...]) -> int:
    titles = [as_text(cell) for cell in row]
    present = {folded(name) for title in titles for name in (title, split_unit(title)[0])}
    return len(present & _folded_names(wanted))


@lru_cache(16)
def _folded_names(names: tuple[str, ...]) -> set[str]:
    return set(map(folded, names)) - {""}
