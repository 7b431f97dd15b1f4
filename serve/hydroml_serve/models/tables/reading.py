"""From a column's cells to its numbers, with the settings that a model remembers of its training data."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hydroml_serve.models import units
from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.models.tables import numbers, status
from hydroml_serve.models.tables.cells import as_text
from hydroml_serve.models.tables.columns import Field
from hydroml_serve.models.tables.faults import TableError, Tell, silent

CARD_KEY = "reading"


def remembered(card: ModelCard) -> dict[str, Any]:
    """The keys of the study's `data`, and what its files showed. Release 0.1.0 kept only a few."""
    old = {"missing": card.extras.get("missing")} | card.extras.get("log", {})
    own = {"remarks": []} | card.extras[CARD_KEY] if CARD_KEY in card.extras else {}
    return {key: value for key, value in old.items() if value} | own


@dataclass(frozen=True)
class Reading:
    """How the cells of one table are read."""

    marks: set[str] = field(default_factory=set)  # the decimal marks that the table proves
    decimal: str | None = None  # as the user states it, whatever the table proves
    missing: Sequence[float] = ()
    states: Mapping[str, float] = field(default_factory=dict)
    convert: Callable[[np.ndarray, str, str], np.ndarray] = units.convert
    tell: Tell = silent
    keeps_markers: bool = False
    # Those in the titles of a model's training files. Any other may be a unit. None if they are not known.
    remarks: Sequence[str] | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], marks: set[str] | None = None) -> Self:
        states = status.state_words(settings.get("states", {}))
        return cls(
            marks or set(), None, settings.get("missing", ()), states, remarks=settings.get("remarks", ())
        )

    def numbers(self, column: Field, lines: Any, unit: str | None = None) -> numbers.Numbers:
        """As written, with NaN for the study's `missing`."""
        marks = {self.decimal} if self.decimal else self.marks
        try:
            read = numbers.parse(column.cells, marks, column.unit or unit, bool(self.decimal))
        except numbers.Ambiguous as doubt:
            cell = as_text(column.cells[doubt.index])
            raise TableError("ambiguous_number", line=lines[doubt.index], cell=cell) from None
        if read.decimal_comma:
            self.tell("decimal_comma")
        if read.grouped:
            self.tell("thousands", column=column.title)
        if not self.missing:
            return read
        return replace(read, values=np.where(np.isin(read.values, self.missing), np.nan, read.values))

    def measured(
        self,
        column: Field,
        lines: Any,
        stated: str | None,
        *,
        declared: bool = False,
        port: PortCard | None = None,
        plain: bool = False,
    ) -> tuple[np.ndarray, str | None]:
        """The numbers in the `stated` unit, or else in the column's own, with NaN where there is no data.

        `declared` says that `stated` was given for this very title, and so explains an unknown unit in it.
        The range of a model's `port` tells a marker from a value. `plain` numbers have no status.
        """
        read = self.numbers(column, lines, stated)
        unit = read.unit or column.unit
        values = read.values if plain else self._sound(read.values, column, unit or stated, port)
        if read.unit == "%" and not (stated or column.unit):
            # As in the spreadsheet that wrote it, where a cell that shows 93 % holds 0.93.
            self.tell("per_cent_cells", column=column.title)
            shares = [float(f"{v!r}e-2") if 1e-4 < abs(v) < 1e15 else v / 100 for v in values.tolist()]
            return np.array(shares), None
        if stated and (written := unit or column.unread):
            try:
                return self.converted(values, written, stated, column.title), stated
            except TableError as error:
                if not (declared and error.fields.get("unknown") == written):
                    raise
        return values, stated or unit

    def converted(self, values: np.ndarray, source: str, target: str, title: str) -> np.ndarray:
        if source == target:
            return values
        try:
            result = self.convert(values, source, target)
        except units.UnitError as error:
            key = "wrong_unit" if error.unknown is None else "unknown_unit"
            raise TableError(key, column=title, unit=source, target=target, unknown=error.unknown) from None
        if not np.allclose(result, values, rtol=1e-12, atol=0, equal_nan=True):
            self.tell("converted", column=title, unit=source, target=target)
        return result

    def _sound(
        self, values: np.ndarray, column: Field, unit: str | None, port: PortCard | None
    ) -> np.ndarray:
        usual = np.array(port.range, dtype=np.float64) if port and port.range else None
        if np.isnan(values).any():
            known = values[np.isfinite(values)] if usual is None else usual
            digital = bool(np.isin(known[~status.markers(known)], (0, 1)).all())
            values, words = status.with_states(values, column.cells, self.states, digital)
            if words:
                self.tell("states", column=column.title, words=status.told(words))
        if column.bad is not None:
            values = np.where(column.bad, np.nan, values)
        if usual is not None and port and port.unit and unit:
            with contextlib.suppress(ValueError):  # told when the values are converted
                usual = self.convert(usual, port.unit, unit)
        if not self.keeps_markers and (marked := status.markers(values, usual)).any():
            self.tell("markers", column=column.title, count=int(marked.sum()), value=values[marked][0])
            values = np.where(marked, np.nan, values)
        return values
