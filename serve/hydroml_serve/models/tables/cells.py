"""A sheet of raw cells, before anything is known about its header or layout."""

import codecs
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from hydroml_serve.models.tables import numbers

BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))", re.DOTALL)
# How far down a header may stand.
HEAD_ROWS = 200
Row = list[object]
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class PackedRows(Sequence[Row]):
    """The rows of a long file. Those after the `head` have one width, and share one list of `cells`.

    A list for each row would take five times as long to make, and most readers want columns.
    """

    def __init__(self, head: list[Row], cells: list[Any], width: int) -> None:
        self.head, self.cells, self.width = head, cells, width

    def __len__(self) -> int:
        return len(self.head) + len(self.cells) // self.width

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return [self[own] for own in at]
        start = (at - len(self.head)) * self.width
        return self.head[at] if start < 0 else self.cells[start : start + self.width]

    def columns(self, start: int) -> list[list[object]] | None:
        """From the row `start` on. None unless all those rows have one width."""
        head = self.head[start:]
        if not head or any(len(row) != self.width for row in head):
            return None
        return [[row[k] for row in head] + self.cells[k :: self.width] for k in range(self.width)]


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
