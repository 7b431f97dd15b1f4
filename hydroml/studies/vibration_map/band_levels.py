"""Gives a log the levels of its spectra or recordings as columns, so that it reads like a log of levels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.recordings.spectra import FEWEST, LINE
from hydroml.intake.tables.table import Field, Table
from hydroml.signals.indicators import Plan
from hydroml.studies.waveforms.spec import Signals
from hydroml.studies.waveforms.windows import IndicatorTable, indicator_table, path_in, spectra_table
from hydroml_serve.models.tables.cells import as_text, split_unit

FILE = "file"  # the column that names each row's recording or spectrum


@dataclass
class Meter:
    """The first log that it measures fixes the indicators, the window and the sample rate for all others."""

    signals: Signals
    plan: Plan | None = None
    names: list[str] = field(default_factory=list)

    @classmethod
    def from_card(cls, card: Mapping[str, Any]) -> Self:
        plan = card["plan"] and Plan.from_card(card["plan"])
        return cls(Signals.model_validate(card["keys"]), plan, card["names"])

    def as_card(self) -> dict[str, Any]:
        keys = self.signals.model_dump(mode="json", include=set(Signals.model_fields), exclude_none=True)
        return {"keys": keys, "plan": self.plan and self.plan.as_card(), "names": self.names}

    def extended(self, table: Table) -> Table:
        """A row whose recording is dead, clipped or cut short gets no levels."""
        rows, found = self._measured(table)
        values = np.full((len(table.lines), len(found.names)), np.nan)
        values[rows[found.sound]] = found.values[found.sound]
        self.plan, self.names = self.plan or found.plan, self.names or found.names
        more = [Field(*column) for column in zip(found.names, values.T, found.units, strict=True)]  # type: ignore[arg-type]
        return replace(table, fields=[f for f in table.fields if f.title not in found.names] + more)

    def _measured(self, table: Table) -> tuple[np.ndarray, IndicatorTable]:
        if named := table.find(FILE):
            rows = np.flatnonzero([cell == cell and bool(as_text(cell)) for cell in named.cells])
            if len(rows):
                files = [path_in(table.source.file, named.cells[row]) for row in rows.tolist()]
                return rows, indicator_table(files, self.signals, plan=self.plan)
        elif table.source.file.is_file() and _holds_lines(table):
            found = spectra_table(table.source, self.signals)
            if len(found.values) == len(table.lines):
                return np.arange(len(table.lines)), found
        raise InputError("nothing_to_measure", file=table.label)


def _holds_lines(table: Table) -> bool:
    return sum(bool(LINE.fullmatch(split_unit(column.title)[0])) for column in table.fields) >= FEWEST
