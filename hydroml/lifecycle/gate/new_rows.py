"""How the new rows differ from the earlier ones, and whether they are plausible.

A flexible challenger fits wrong data too, and then beats the champion on it. So the new rows must first
agree with the champion, in the region that its data covered. A "record" is one whole life or run.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import Message, message
from hydroml.lifecycle.gate.paired import Paired, rms
from hydroml.studies.out_of_fold import OutOfFoldRecord

# Distances are in widths of the earlier data along each axis.
SHORTEST_REACH, WIDEST_GAP = 0.03, 0.5
NEIGHBOURS, FEWEST_NEAR, MOST_ROWS = 10, 8, 5000
# In units of the error that the champion is known to make there: its typical miss, and its mean one.
MISS, BIAS = 3.0, 1.5
SMOOTH = 1.5  # the challenger's error where the two meet, over the error on the earlier rows
NOISIER = 3.0  # the challenger's error on the new rows, over the error on the earlier ones
ODD_RECORD = 2.0  # its error on a new record, over the champion's on the worst of the earlier ones
# Levels that moved smoothly in every earlier record have at least this correlation from sample to sample.
SMOOTH_RECORD = 0.4
# A difference in the progress along a record (0 to 1) that is too large to be the champion's own error.
CLEAR_PROGRESS = 0.2
# Every earlier record's levels follow the usual order of size with this rank correlation.
SAME_SIGNATURE, FEWEST_LEVELS = 0.6, 6
GAIN = 3.0  # a record's level, over the most extreme of the earlier records


def drift(old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask) -> list[dict[str, Any]]:
    """For each column: the medians, the shift in earlier standard deviations, the share of the new rows
    beyond the earlier range, and Kolmogorov's distance between the two distributions."""
    report = []
    for name in now.cases:
        before, after = (np.sort(v[np.isfinite(v)]) for v in (old.cases[name], now.cases[name][new]))
        if not (len(before) and len(after)):
            continue
        both = np.concatenate([before, after])
        shares = [np.searchsorted(values, both, "right") / len(values) for values in (before, after)]
        report.append(
            {
                "column": name,
                "earlier": float(np.median(before)),
                "new": float(np.median(after)),
                "shift": float((after.mean() - before.mean()) / before.std()) if np.ptp(before) else None,
                "outside": float(np.mean((after < before[0]) | (after > before[-1]))),
                "distance": float(np.abs(shares[0] - shares[1]).max()),
            }
        )
    return report


def doubt(
    old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask, earlier: Paired, fresh: Paired
) -> Message | None:
    """Why the new rows are implausible, or None. `earlier` has all rows of `old`, `fresh` the new ones."""
    return (
        (_disagreement(old, now, new, earlier, fresh) if now.axes else None)
        or _other_gain(old, now, new)
        or (_odd_record(old, now, new, fresh) if now.records else None)
        or _noise(now, new, earlier, fresh)
    )


def _sample(count: int) -> slice:
    return slice(None, None, -(-count // MOST_ROWS))


def _disagreement(
    old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask, earlier: Paired, fresh: Paired
) -> Message | None:
    before = np.column_stack([old.cases[name] for name in now.axes])
    width = np.maximum(np.ptp(before, axis=0), 0.05 * np.abs(before).max(axis=0)).clip(1e-300)
    after = np.column_stack([now.cases[name][new] for name in now.axes]) / width
    before, held = before[some := _sample(len(before))] / width, earlier.champion[some]
    # Each row's distance to the nearest training row, while it was held out.
    reached, folds = np.zeros(len(before)), old.folds[some]
    for fold in np.unique(folds):
        reached[folds == fold] = KDTree(before[folds != fold]).query(before[folds == fold])[0]
    reach = max(float(np.quantile(reached, 0.9)), SHORTEST_REACH)
    distances, nearest = KDTree(before).query(after, np.arange(min(NEIGHBOURS, len(before))) + 1)
    apart = distances[:, 0]
    if (gap := np.diff(np.sort(apart), prepend=0).max()) > max(WIDEST_GAP, 2 * reach):
        return message("gate_far", gap=gap)
    near = apart <= max(1.25 * reach, np.sort(apart)[:FEWEST_NEAR][-1])
    further = np.maximum(apart[near] / reach, 1)
    touching = np.median(further) < 2
    for k, name in enumerate(fresh.names):
        expected = np.maximum(rms(held[nearest[near].T, k]), earlier.scale[k]) * further
        misses = fresh.champion[near, k] / (expected + fresh.slack[near])
        if not len(misses := misses[np.isfinite(misses)]):
            continue
        # A mean of few rows is mostly chance.
        bias = abs(np.median(misses)) - 1 / np.sqrt(len(misses))
        # The champion may only be extrapolating badly. At a real jump, the challenger misses both sides too.
        sides = fresh.challenger[near, k], earlier.challenger[some][np.unique(nearest[near, 0]), k]
        smooth = touching and max(map(rms, sides)) < SMOOTH * earlier.scale[k]
        if ((miss := np.quantile(np.abs(misses), 0.75)) > MISS or bias > BIAS) and not smooth:
            return message("gate_disagrees", name=name, rows=len(misses), times=miss)
    return None


def _medians(rows: OutOfFoldRecord, name: str, chosen: Mask) -> Array:
    values, groups = rows.cases[name][chosen], rows.groups[chosen]
    return np.array([np.median(values[groups == group]) for group in np.unique(groups)])


def _other_gain(old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask) -> Message | None:
    """Finds a wrong unit or sensitivity. It moves most levels all the time, which a fault does not."""
    factors = []
    for name in now.levels:
        before, after = _medians(old, name, np.ones(len(old), dtype=bool)), _medians(now, name, new)
        if before.min() > 0:
            factors.append(np.maximum(after / before.max(), before.min() / after.clip(1e-300)))
    if factors and (factor := np.quantile(factors, 0.6, axis=0).max()) > GAIN:
        return message("gate_other_gain", factor=factor)
    return None


def _each_record(rows: OutOfFoldRecord, chosen: Mask) -> list[pd.DataFrame]:
    levels = pd.DataFrame({name: rows.cases[name][chosen] for name in rows.levels})
    return [own for _, own in levels.groupby(rows.groups[chosen])]


def _smoothness(levels: pd.DataFrame) -> float:
    """The rank correlation of neighbouring samples, in the levels that have the most."""
    ranks = levels.rank()
    with np.errstate(all="ignore"):
        return float(ranks.corrwith(ranks.shift()).fillna(0).quantile(0.9))


def _other_order(old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask) -> bool:
    """Finds mixed-up columns: they change which of a machine's levels are high and which are low."""
    if len(now.levels) < FEWEST_LEVELS or set(now.levels) != set(old.levels):
        return False
    before, after = (
        pd.DataFrame([own.median() for own in _each_record(rows, chosen)]).rank(axis=1)
        for rows, chosen in ((old, np.ones(len(old), dtype=bool)), (now, new))
    )
    with np.errstate(all="ignore"):
        least, found = (own.corrwith(before.mean(), axis=1).min() for own in (before, after))
    return bool(least > SAME_SIGNATURE and found < least / 2)


def _odd_record(old: OutOfFoldRecord, now: OutOfFoldRecord, new: Mask, fresh: Paired) -> Message | None:
    """Finds a wrong life or run by its course over time. Errors differ too much between lives to show it."""
    if now.levels and old.levels:
        least = min(map(_smoothness, _each_record(old, np.ones(len(old), dtype=bool))))
        if least > SMOOTH_RECORD and min(map(_smoothness, _each_record(now, new))) < least / 2:
            return message("gate_disordered")
    if _other_order(old, now, new):
        return message("gate_other_order")
    if not now.progress:
        return None
    truth = now.cases[now.progress][new]
    for group in np.unique(fresh.groups):
        own = truth[fresh.groups == group]
        seen, fifth = (
            own - fresh.champion[fresh.groups == group, fresh.names.index(now.progress)],
            -(-len(own) // 5),
        )
        if seen[:fifth].mean() - seen[-fifth:].mean() > CLEAR_PROGRESS / 2:
            return message("gate_backwards")
        if own.max() < 0.5 and seen[-fifth:].mean() - own[-fifth:].mean() > CLEAR_PROGRESS:
            return message("gate_fails_early", seen=seen[-fifth:].mean(), stated=own[-fifth:].mean())
    return None


def _worst_group(errors: Array, groups: Indices) -> Array:
    return np.max([rms(errors[groups == group]) for group in np.unique(groups)], axis=0)


def _noise(now: OutOfFoldRecord, new: Mask, earlier: Paired, fresh: Paired) -> Message | None:
    """Finds shuffled or mislabelled rows: even the challenger, which saw their like, predicts them badly."""
    fair = np.ones(len(now), dtype=bool) if now.scored is None else now.scored
    times = rms(fresh.challenger[fair[new]]) / fresh.scale
    wrong = times > NOISIER
    # One label covers a whole record, and sound records would hide a wrong one. A single earlier record
    # says nothing of how records differ.
    if now.records and np.ptp(earlier.groups):
        worst = _worst_group(fresh.challenger, fresh.groups)
        wrong |= worst > ODD_RECORD * np.hypot(_worst_group(earlier.champion, earlier.groups), fresh.floor)
        times = worst / fresh.scale
    if wrong.any():
        k = int((times * wrong).argmax())
        return message("gate_noisy", name=fresh.names[k], times=times[k])
    return None
