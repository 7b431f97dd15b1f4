"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydroml_serve.models import units

Array = np.ndarray
NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*)(?:[eEdD](?P<power>[-+]?\d{1,3}))?"
    r"(?P<after>-?) ?(?P<unit>(?:[%°]|[^\W\d]).{0,15})?"
)
GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
MANY = 100  # cells, from which a whole column is tried at once
OTHER = {".": ",", ",": "."}
SIGNS = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "٫": ",", "\u200b": None, "\u200e": None, "\u200f": None}
)


class Ambiguous(Exception):
    """A cell such as 1,234, with nothing to tell whether the comma is decimal."""

    def __init__(self, index: int) -> None:
        self.index = index


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where a cell holds no finite number
    unit: str | None = None  # as written in the cells
    decimal_comma: bool = False
    grouped: bool = False  # some marks were taken as thousands separators


def _match(cell: object) -> re.Match[str] | None:
    if not isinstance(cell, str) or len(cell) > 80:
        return None
    text = (
        cell if cell.isascii() else unicodedata.normalize("NFKC", cell.replace("²", "^2").replace("³", "^3"))
    )
    text = text.translate(SIGNS).strip().removeprefix("=").strip("\"' ")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return NUMBER.fullmatch(text)


def _is_native(cell: object) -> bool:
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool)


def is_number(cell: object) -> bool:
    found = _match(cell)
    return _is_native(cell) or bool(found and (not found["unit"] or units.is_unit(found["unit"])))


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if any."""
    marks = [sign for sign in digits if sign in ".,"]
    if not marks:
        return None
    if len(marks) == 1:
        return None if GROUPED[marks[0]].fullmatch(digits) else marks[0]
    if marks[0] != marks[-1]:
        return marks[-1]
    return OTHER[marks[0]] if GROUPED[marks[0]].fullmatch(digits) else None


def decimal_marks(cells: Iterable[object]) -> set[str]:
    return {mark for found in map(_match, cells) if found and (mark := _decimal_mark(found["digits"]))}


def _value(found: re.Match[str], mark: str) -> float:
    whole, _, fraction = re.sub("[ '’]", "", found["digits"]).partition(mark)
    if OTHER[mark] in whole and not GROUPED[OTHER[mark]].fullmatch(whole):
        return np.nan
    try:
        size = float(f"{whole.replace(OTHER[mark], '')}.{fraction}e{found['power'] or 0}")
    except ValueError:
        return np.nan
    return -size if "-" in (found["sign"], found["after"]) else size


def _plain(cells: Sequence[Any], marks: set[str]) -> Numbers | None:
    """The quick way, for text that Python's `float` reads as `parse` does. None if any number needs more."""
    try:
        text = "\n".join(cells := list(cells))
    except TypeError:
        return None
    comma = "," in marks
    if "_" in text or len(marks) > 1 or (comma and "." in text):
        return None
    if len(pointed := text.replace(",", ".").split("\n") if comma else cells) != len(cells):
        return None
    values = array("d")
    words, pending = Counter[str](), map(float, pointed)
    while len(values) < len(cells):
        try:
            values.extend(pending)
        except ValueError:
            if (word := cells[len(values)]) not in words and _match(word):
                return None
            words[word] += 1
            values.append(np.nan)
    comma = comma and text.count(",") > sum(word.count(",") * count for word, count in words.items())
    return Numbers(_finite(np.array(values)), decimal_comma=comma)


def parse(cells: Sequence[object], marks: set[str], unit: str | None = None, forced: bool = False) -> Numbers:
    """One column. Its own cells settle the decimal mark, and failing that the `marks` of the whole file.

    With `forced`, `marks` holds the one that the user stated. `unit` is that of a bare number.
    """
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return Numbers(_finite(cells.astype(np.float64)))
    if len(cells) >= MANY and (plain := _plain(cells, marks)):
        return plain
    values = np.full(len(cells), np.nan)
    written: dict[int, re.Match[str]] = {}
    for index, cell in enumerate(cells):
        if _is_native(cell):
            values[index] = cell
        elif "," not in marks and isinstance(cell, str) and cell.replace(".", "", 1).isdecimal():
            values[index] = float(cell)
        elif found := _match(cell):
            written[index] = found
    if not written:
        return Numbers(_finite(values))
    marks = marks if forced else decimal_marks(cells) or marks
    comma = grouped = False
    for index, found in written.items():
        digits = found["digits"]
        mark = None if forced else _decimal_mark(digits)
        if mark is None and len(marks) != 1 and any(GROUPED[sign].fullmatch(digits) for sign in marks or ","):
            raise Ambiguous(index)
        mark = mark or ("," if marks == {","} else ".")
        values[index] = _value(found, mark)
        if np.isfinite(values[index]):
            comma |= mark == "," and "," in digits
            grouped |= OTHER[mark] in digits
    suffixes = {index: found["unit"].strip() for index, found in written.items() if found["unit"]}
    return Numbers(_finite(values), _settle_unit(values, suffixes, unit), comma, grouped)


def _settle_unit(values: Array, suffixes: dict[int, str], bare: str | None) -> str | None:
    """Brings the cells to their commonest unit, in place. A cell that cannot follow holds no number."""
    if not suffixes:
        return None
    written = np.full(len(values), bare or "", dtype=object)
    written[list(suffixes)] = list(suffixes.values())
    counts = Counter(written[np.isfinite(values)]).most_common(50)
    common = next((unit for unit, _ in counts if unit == (bare or "") or units.is_unit(unit)), "")
    settled = np.full(len(values), np.nan)
    for unit, _ in counts:
        with suppress(ValueError):
            settled[written == unit] = units.convert(values[written == unit], unit, common)
    values[:] = settled
    return common or None


def _finite(values: Array) -> Array:
    values[~np.isfinite(values)] = np.nan
    return values
