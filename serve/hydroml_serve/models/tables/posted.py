"""A posted table, as CSV or as records, read with what a model's card remembers."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.models.tables import delimited, status
from hydroml_serve.models.tables.cells import marked_encoding
from hydroml_serve.models.tables.columns import Field, time_groups, titled, with_units
from hydroml_serve.models.tables.faults import TableError
from hydroml_serve.models.tables.header import read_fields
from hydroml_serve.models.tables.matching import Match, match
from hydroml_serve.models.tables.numbers import decimal_marks
from hydroml_serve.models.tables.reading import Reading, remembered


def decoded(body: bytes, usual: str | None = None) -> str:
    try:
        text = body.decode(marked_encoding(body) or "utf-8")
    except UnicodeDecodeError:
        text = body.decode(usual or "cp1252", "replace")
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    return unicodedata.normalize(
        "NFC", text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


@dataclass(frozen=True)
class PostedTable:
    """Every method raises TableError, whose text names the cause."""

    fields: list[Field]
    lines: Sequence[int]  # of each row in the CSV, or the number of each record
    marks: set[str] = field(default_factory=set)
    delimiter: str = ""
    shifted: Sequence[int] = ()  # the lines with too many or too few cells, which count as empty

    @classmethod
    def from_csv(cls, body: bytes, cards: Sequence[ModelCard], more: Sequence[str] = ()) -> Self:
        """The inputs of the `cards`, and `more` names, help to find the delimiter and the header."""
        usual = remembered(cards[0]) if cards else {}
        ports = [port for card in cards for port in card.inputs]
        wanted = (*(name for port in ports for name in (port.name, port.header)), *more)
        sheet = delimited.split(decoded(body, usual.get("encoding")), "", None, wanted, usual)
        if not sheet.rows:
            raise TableError("no_rows")
        told: dict[str, Any] = {}
        fields, lines = read_fields(
            sheet, None, wanted, lambda key, /, **facts: told.update({key: facts}), may_be_empty=True
        )
        groups = time_groups(fields)
        if any(list(time.cells) != list(groups[0][0].cells) for time, _ in groups):
            raise TableError("time_for_each_tag")
        shifted = told.get("shifted_rows", {}).get("lines", ())
        return cls(fields, lines, sheet.decimal_marks(usual), sheet.delimiter, shifted)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Sequence[object]]) -> Self:
        fields = [titled(title, cells) for title, cells in columns.items()]
        marks = decimal_marks(cell for cells in columns.values() for cell in cells[:300])
        return cls(fields, range(1, max(map(len, columns.values()), default=0) + 1), marks)

    @classmethod
    def from_records(cls, records: Sequence[Mapping[str, object]]) -> Self:
        titles = dict.fromkeys(title for record in records for title in record)
        return cls.from_columns({title: [record.get(title) for record in records] for title in titles})

    def matches(self, card: ModelCard, ports: Sequence[PortCard], strict: bool = True) -> list[Match]:
        usual = remembered(card)
        fields = with_units(self.fields, usual.get("spellings", {}))
        fields = status.with_quality(fields, status.Quality(**usual.get("quality", {})))
        return match(fields, ports, strict)

    def inputs(
        self, card: ModelCard, ports: Sequence[PortCard] | None = None, strict: bool = True
    ) -> dict[str, np.ndarray]:
        """Of `ports`, by default the card's inputs: float64 in the model's units, and NaN for no data."""
        reading = Reading.of(remembered(card), self.marks)
        found = self.matches(card, card.inputs if ports is None else ports, strict)
        return {own.port.name: own.values(reading, self.lines) for own in found}
