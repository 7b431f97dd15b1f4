"""A sheet of raw cells, before anything is known about its header or layout."""

import codecs
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hydroml_serve.models.tables import numbers

BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))", re.DOTALL)
# How far down a header may stand.
HEAD_ROWS = 200
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Sheet:
    label: str  # the file, and the sheet in it, for messages
    rows: list[list[object]]  # without the blank ones
    lines: list[int]  # of each row, as an editor counts
    delimiter: str = ""  # of text, in which a stray one can shift a row

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that a sample of the cells proves."""
        body = self.rows[min(len(self.rows) // 4, HEAD_ROWS) :]
        return numbers.decimal_marks(cell for row in body[:: len(body) // 300 + 1] for cell in row[:100])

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


def names_found(row: list[object], wanted: tuple[str, ...]) -> int:
    titles = [as_text(cell) for cell in row]
    present = {folded(name) for title in titles for name in (title, split_unit(title)[0])}
    return len(present & {folded(name) for name in wanted} - {""})
