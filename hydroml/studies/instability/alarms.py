"""From an index to alarms, lead times and false alarms, and the threshold that gives the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.times.clock import runs as spans_of
from hydroml.studies.instability.runs import Run

PUBLISHED = 0.5
THRESHOLDS = np.arange(4, 197) / 200
# An alarm that is always on misses nothing, so no threshold may keep it on for more of the stable time.
MOST_FALSE = 0.05
# The lowest of the equally good thresholds just clears the loudest stable run, and would not clear the next.
# So it is set this many standard deviations above the runs' peaks: by Gumbel's law, one run in 1,000 passes.
DEVIATIONS = 5.0
# But it stays between these shares of the way up to the highest, which leaves no lead.
MARGINS = (0.25, 0.5)
FEWEST_PEAKS = 5
CELLS = 2_000_000  # thresholds times windows that are handled at once


def standing(aui: Array, stretch: Indices, thresholds: Array, hysteresis: float) -> Mask:
    """[thresholds, windows]. An alarm starts at its threshold, and ends a share `hysteresis` below it."""
    rows, on = np.arange(len(aui)), thresholds[:, None]
    raised = np.maximum.accumulate(np.where(aui >= on, rows, -1), axis=1)
    cleared = np.maximum.accumulate(np.where(aui < on * (1 - hysteresis), rows, -1), axis=1)
    return (raised > cleared) & (raised >= np.searchsorted(stretch, stretch))


def _tally(run: Run, aui: Array, thresholds: Array, hysteresis: float) -> Array:
    before = int(np.sum(run.left > 0))
    stretch, calm = run.stretch[:before], run.calm[:before]
    alarm = standing(aui[:before], stretch, thresholds, hysteresis)
    starts = alarm.copy()
    starts[:, 1:] &= ~alarm[:, :-1] | (stretch[1:] != stretch[:-1])
    latest = before - 1 - starts[:, ::-1].argmax(axis=1)
    lead = np.where(alarm[:, -1] & (run.onset is not None), -run.countdown[latest], 0.0)
    return np.array([lead, starts[:, calm].sum(axis=1), alarm[:, calm].sum(axis=1)])


@dataclass(frozen=True)
class AlarmCounts:
    """Each is [runs, thresholds]. The lead is that of the alarm which stands at the onset, or else 0."""

    runs: Sequence[Run]
    lead: Array
    false_alarms: Array
    false_windows: Array

    @classmethod
    def of(cls, runs: Sequence[Run], auis: Sequence[Array], thresholds: Array, hysteresis: float) -> Self:
        """`thresholds` are for all runs, or have a row for each."""
        each = np.broadcast_to(thresholds, (len(runs), thresholds.shape[-1]))
        found = [
            np.hstack(
                [
                    _tally(run, aui, some, hysteresis)
                    for some in np.array_split(own, min(len(own), len(own) * len(aui) // CELLS + 1))
                ]
            )
            for run, aui, own in zip(runs, auis, each, strict=True)
        ]
        return cls(runs, *np.stack(found, axis=1))

    @property
    def unstable(self) -> Mask:
        return np.array([run.onset is not None for run in self.runs])

    @property
    def missed(self) -> Mask:
        return self.unstable[:, None] & (self.lead == 0)

    def best(self, without: int | None = None) -> float:
        """Of a tally over THRESHOLDS: the fewest misses, then the fewest false alarms, with a margin."""
        used = np.arange(len(self.runs)) != without
        calm = sum(run.calm.sum() for run, use in zip(self.runs, used, strict=True) if use)
        if not calm:
            return PUBLISHED
        share = self.false_windows[used].sum(axis=0) / calm
        good = share <= max(MOST_FALSE, share.min())
        for count in self.missed[used].sum(axis=0), self.false_alarms[used].sum(axis=0):
            good &= count == count[good].min()
        widest = THRESHOLDS[max(spans_of(good), key=lambda span: span.stop - span.start)]
        low, high = np.quantile(widest, MARGINS)
        judged = used & [run.calm.any() for run in self.runs]
        peaks = np.where(self.false_alarms[judged] > 0, THRESHOLDS, 0).max(axis=1)
        # So few peaks say little of the next one.
        wanted = peaks.mean() + DEVIATIONS * peaks.std(ddof=1) if len(peaks) >= FEWEST_PEAKS else high
        return round(float(np.clip(wanted, low, high)), 3)

    def summary(self, hop: float) -> dict[str, float]:
        """Of a tally at one threshold. `penalty` orders by misses, then false alarms, then the lead."""
        leads, horizon = self.lead[self.unstable, 0], self.runs[0].horizon
        missed, false = float(self.missed.sum()), float(self.false_alarms.sum())
        lesser = false + 1 - (min(float(np.median(leads)) / horizon, 1) if len(leads) else 1)
        hours = stable_hours(self.runs, hop)
        return {
            "penalty": missed + lesser / (1 + lesser),
            "missed": missed,
            "false_alarms": false,
            "false_per_hour": false / hours if hours else 0.0,
        } | (
            {"median_lead": float(np.median(leads)), "shortest_lead": float(leads.min())}
            if len(leads)
            else {}
        )


def stable_hours(runs: Sequence[Run], hop: float) -> float:
    return float(sum(run.calm.sum() for run in runs) * hop / 3600)


def accuracy(runs: Sequence[Run], auis: Sequence[Array]) -> dict[str, float]:
    """Up to the onsets. The ROC curve parts the windows within the horizon from those of stable time."""
    from sklearn.metrics import roc_auc_score

    aui, target = np.concatenate(auis), np.concatenate([run.target for run in runs])
    calm, rising = np.concatenate([run.calm for run in runs]), (target > 0) & (target < 1)
    found = {"aui_rmse": float(np.sqrt(np.mean((aui - target)[target < 1] ** 2)))}
    both = calm | rising
    return found | (
        {"roc_auc": float(roc_auc_score(rising[both], aui[both]))} if calm.any() and rising.any() else {}
    )
