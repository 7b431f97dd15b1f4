"""A detector's events beside the periods in which a fault is known to have been there."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.tables.files import read_table, source_of, table_of
from hydroml.studies.contract import Event
from hydroml.studies.events import NO_DATA, OUT_OF_DOMAIN

Faults: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Iterable[tuple[Any, Any]]
Time: TypeAlias = float | pd.Timestamp
ENDS = "start", "end"


def _time(value: Any) -> Time:
    """Only ISO 8601 is read, since 01/02/2025 could be either of two days."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            value = pd.to_datetime(value.strip(), format="ISO8601")
    time = float(value) if isinstance(value, Real) else pd.Timestamp(value)
    if pd.isna(time):
        raise ValueError
    return time


def _kind(time: Time) -> str:
    if isinstance(time, float):
        return "numbers"
    return "dates with an offset from UTC" if time.tzinfo else "dates without an offset from UTC"


def _seconds(periods: Sequence[Sequence[Time]]) -> Array:
    rows = [[own if isinstance(own, float) else own.timestamp() for own in period] for period in periods]
    return np.array(rows, dtype=np.float64).reshape(-1, 2)


def _covered(periods: Array) -> float:
    """The time that lies in at least one of the periods."""
    start, end = periods[np.argsort(periods[:, 0])].T
    reached = np.maximum.accumulate(end)
    return float(np.sum(reached - np.maximum(start, np.append(-np.inf, reached[:-1]))))


def read_faults(faults: Faults) -> list[tuple[Time, Time]]:
    """From pairs, or from the columns start and end of a table."""
    given: Any = faults
    if isinstance(faults, str | os.PathLike | pd.DataFrame | Mapping):
        is_file = isinstance(faults, str | os.PathLike)
        table = read_table(source_of(Path(given), None), ENDS) if is_file else table_of(given)
        given = zip(*(table.require(end, "faults").cells for end in ENDS), strict=True)
    periods: list[tuple[Time, Time]] = []
    for number, period in enumerate(given, 1):
        try:
            start, end = map(_time, period)
            first = periods[0][0] if periods else start
            if len({_kind(first), _kind(start), _kind(end)}) > 1 or start > end:
                raise ValueError
        except (ValueError, TypeError):
            raise InputError("bad_fault_period", number=number, period=period) from None
        periods.append((start, end))
    return periods


@dataclass(frozen=True)
class Detection:
    faults: Array  # [faults, 2]: the start and the end
    events: Array  # likewise
    without_data: Array  # likewise, the periods in which an input was missing or frozen
    dated: bool  # they are seconds from 1970, and not the data's own numbers

    @classmethod
    def of(cls, events: Sequence[Event], faults: Sequence[tuple[Time, Time]]) -> Self:
        raised = [(_time(e.start), _time(e.end)) for e in events if e.level not in (OUT_OF_DOMAIN, NO_DATA)]
        blind = [(_time(e.start), _time(e.end)) for e in events if e.level == NO_DATA]
        kinds = [_kind(own[0][0]) for own in (raised or blind, faults) if own]
        if len(set(kinds)) > 1:
            raise InputError("fault_times", theirs=kinds[1], ours=kinds[0], example=events[0].start)
        return cls(_seconds(faults), _seconds(raised), _seconds(blind), "numbers" not in kinds)

    def metrics(self) -> dict[str, float]:
        """An event that starts outside every fault is a false alarm, even if it lasts into one."""
        (begin, finish), (start, end) = self.faults.T[:, :, None], self.events.T
        overlaps = (start <= finish) & (end >= begin)  # [faults, events]
        delays = np.where(overlaps, (start - begin).clip(0), np.inf).min(axis=1, initial=np.inf)
        found = np.isfinite(delays)
        return {
            "faults": len(found),
            "faults_found": int(found.sum()),
            **({"delay": float(delays[found].mean())} if found.any() else {}),
            "false_alarms": int(np.sum(~(overlaps & (start >= begin)).any(axis=0))),
            "events": len(start),
            **({"time_without_data": _covered(self.without_data)} if len(self.without_data) else {}),
        }
