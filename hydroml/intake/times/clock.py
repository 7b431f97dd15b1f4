"""One unbroken axis of time, through clock changes and gaps, and the way back to the user's own times."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError
from hydroml.intake.times.dates import to_seconds
from hydroml.journal import note

# Between them, these change their clocks at the local hours that nearly all plants do.
ZONES = ["Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"]
ZONES += ["Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"]
HOUR = 3600
# A step of this many usual ones is a gap.
GAP = 5


@dataclass(frozen=True)
class Clock:
    """What a column of seconds stands for."""

    dated: bool = False
    zone: str | None = None  # in which to show the seconds, which then count in UTC
    known: bool = False  # the zone was stated, not inferred, so its offset is shown too
    scale: float = 1.0  # seconds in one unit of a column of numbers

    def axis(self, seconds: Array) -> np.ndarray:
        """For a plot: the local dates and times, or the file's own numbers."""
        return self._moments(seconds).tz_localize(None).to_numpy() if self.dated else seconds / self.scale

    def text(self, seconds: float) -> str | float:
        """For a table: ISO 8601, or the file's own number."""
        return self.texts(np.array([seconds]))[0]

    def texts(self, seconds: Array) -> list[str | float]:
        """`text` of each. The zone is looked up once for all, which is most of the work."""
        if not self.dated:
            return [float(f"{value:.15g}") for value in (seconds / self.scale).tolist()]
        moments = self._moments(seconds)
        shown = moments if self.known else moments.tz_localize(None)
        return [moment.isoformat(" ") for moment in shown.to_pydatetime()]

    def _moments(self, seconds: Array) -> pd.DatetimeIndex:
        return _index(seconds).tz_localize("UTC").tz_convert(self.zone or "UTC")


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(np.round(seconds * 1e6), unit="us"))


def usual_step(seconds: Array) -> float:
    steps = np.abs(np.diff(seconds))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def newest_first(seconds: Array) -> bool:
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool((steps < 0).sum() > (steps > 0).sum())


def from_local(wall: Array, zone: str | None, label: str) -> tuple[Array, Clock]:
    """Without a `zone`, the clock is taken to change only if the log shows a missing or a repeated hour."""
    known = np.isfinite(wall)
    order = np.flatnonzero(known)[:: -1 if newest_first(wall) else 1]
    seconds, chosen = wall.copy(), zone or _inferred(wall[order])
    if chosen:
        seconds[order] = _in_utc(wall[order], chosen)
        if (lost := known & np.isnan(seconds)).any():
            raise InputError("no_such_time", file=label, time=_index(wall[lost])[0], zone=chosen)
        shifts = np.diff((wall - seconds)[order][np.argsort(seconds[order], kind="stable")])
        for at in np.sort(seconds[order])[1:][shifts != 0][:20]:
            note("clock_change", file=label, time=Clock(True, chosen).text(at))
    return seconds, Clock(True, chosen, bool(zone))


def _in_utc(wall: Array, zone: str) -> Array:
    index = _index(wall)
    early, late = (
        to_seconds(index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    twice = np.flatnonzero(early < late)
    for day in np.unique(wall[twice] // (24 * HOUR)):
        rows = twice[wall[twice] // (24 * HOUR) == day]
        back = np.flatnonzero(np.diff(wall[rows]) < 0)
        # In a file that was sorted by its clock, the two hours are shuffled together.
        second = rows[back[0] + 1 :] if len(back) else rows[pd.Series(wall[rows]).duplicated().to_numpy()]
        early[second] = late[second]
    return early


def _inferred(wall: Array) -> str | None:
    step = usual_step(wall)

    def breaks(seconds: Array) -> int:
        steps = np.diff(np.sort(seconds))
        return int((steps < step / 2).sum() + (steps > step + HOUR / 2).sum() + (np.diff(seconds) < 0).sum())

    if step > HOUR or not (before := breaks(wall)):
        return None
    trials = {zone: breaks(utc) for zone in ZONES if np.isfinite(utc := _in_utc(wall, zone)).all()}
    return min(trials, key=trials.__getitem__) if min(trials.values(), default=before) < before else None


def stretches(seconds: Array) -> Indices:
    """Numbers the unbroken parts of a log that is in order. No window or running sum may span two."""
    return np.cumsum(np.diff(seconds, prepend=seconds[:1]) > GAP * usual_step(seconds))


def runs(mask: Mask, stretch: Indices | None = None) -> list[slice]:
    """The spans of rows in which `mask` holds without a break."""
    changes = mask[1:] != mask[:-1]
    if stretch is not None:
        changes |= stretch[1:] != stretch[:-1]
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(mask)]
    return [slice(start, end) for start, end in pairwise(edges) if start < end and mask[start]]
