"""A sheet of raw cells, before anything is known about its header or layout."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from hydroml.intake.tables import numbers

BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", re.DOTALL)
# How far down a header may stand.
HEAD_ROWS = 200


@dataclass(frozen=True)
class Sheet:
    label: str  # the file, and the sheet in it, for messages
    rows: list[list[object]]  # without the blank ones
    lines: list[int]  # of each row, as an editor counts
    delimited: bool = False  # so a stray delimiter can shift a row

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that a sample of the cells proves."""
        body = self.rows[min(len(self.rows) // 4, HEAD_ROWS) :]
        return numbers.decimal_marks(cell for row in body[:: len(body) // 300 + 1] for cell in row[:100])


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
