"""What the gate compares two warnings by, in whole runs: the index, false alarms, and missed onsets."""

from collections.abc import Sequence

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.studies.instability.alarms import standing
from hydroml.studies.instability.runs import REACH, Runs
from hydroml.studies.out_of_fold import Foresight, OutOfFoldRecord, Version

LEFT = "(horizons left)"
# An error in a rate is its root, so that its mean square is the rate.
FLOORS = {"aui": 0.03, "false alarms": 0.1, "missed onsets": 0.4}


def _errors(left: Array, run: Indices, aui: Array, alarm: Mask) -> dict[str, Array]:
    """`left` is NaN in a stable run."""
    calm, before = ~(left <= REACH), left > 0
    last = before & ~np.append(before[1:] & (run[1:] == run[:-1]), False)
    errors = (
        np.nan_to_num(1 - left).clip(0, 1) - aui,
        np.where(calm, alarm, np.nan),
        np.where(last, ~alarm, np.nan),
    )
    return dict(zip(FLOORS, errors, strict=True))


def out_of_fold_record(
    data: Runs, auis: Sequence[Array], folds: Indices, thresholds: Array, hysteresis: float
) -> OutOfFoldRecord:
    """Each run has the one of `thresholds` that was set without it."""
    run = np.repeat(np.arange(len(data.runs)), list(map(len, auis)))
    left = np.concatenate([own.left for own in data.runs])
    left[np.isinf(left)] = np.nan
    stretch = np.concatenate([own.stretch for own in data.runs])
    stretch = np.cumsum((np.diff(stretch, prepend=0) != 0) | (np.diff(run, prepend=0) != 0))
    alarms = [
        standing(aui, own.stretch, threshold[None], hysteresis)[0]
        for own, aui, threshold in zip(data.runs, auis, thresholds, strict=True)
    ]
    return OutOfFoldRecord(
        {name: data.values[name] for name in data.names} | {LEFT: left},
        _errors(left, run, np.concatenate(auis), np.concatenate(alarms)),
        folds,
        run,
        floors=FLOORS,
        records=True,
        levels=[name for name, is_level in zip(data.names, data.levels, strict=True) if is_level],
        kept={"stretch": stretch, "runs": [own.name for own in data.runs], "horizon": data.runs[0].horizon},
    )


def _answers(version: Version, rows: OutOfFoldRecord) -> tuple[Array, Mask]:
    """Window by window from a cold start, with all stretches side by side in one batch."""
    model, sizes = version.models["-indicators"], np.bincount(rows.kept["stretch"])
    starts, names = np.cumsum(sizes) - sizes, [name for name in rows.cases if name != LEFT]
    history = np.zeros((len(sizes), *model.inputs["history"].shape[1:]))
    aui, alarm = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
    for step in range(sizes.max()):
        at = starts[going := sizes > step] + step
        answer = model({name: rows.cases[name][at] for name in names} | {"history": history[going]})
        aui[at], alarm[at], history[going] = answer["aui"], answer["alarm"], answer["history"]
    return aui, alarm


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, Array]:
    return _errors(rows.cases[LEFT], rows.groups, *_answers(version, rows))


def foresight(version: Version, rows: OutOfFoldRecord, new: Mask) -> list[Foresight]:
    """The lead is that of the alarm which stands at the onset."""
    alarm, left, found = _answers(version, rows)[1], rows.cases[LEFT], []
    for run in np.unique(rows.groups[new & (left > 0)]):
        before = (rows.groups == run) & (left > 0)
        standing_since = left[before][::-1][np.logical_and.accumulate(alarm[before][::-1])]
        lead = float(standing_since.max() * rows.kept["horizon"]) if len(standing_since) else None
        found.append(Foresight(rows.kept["runs"][run], lead, "s"))
    return found
