"""The common times of several tags, and how long each tag's values stay valid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices
from hydroml.intake.times.clock import GAP

ROUND_STEPS = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 6 * 3600, 86_400], float)
SLACK = 1e-4  # s, for times that were rounded
FEWEST = 10  # samples that show how often a tag is stored


@dataclass(frozen=True)
class Pace:
    """How a tag is stored."""

    step: float  # the usual one, in s
    periodic: bool  # and otherwise on change
    hold: float  # a value is valid while it is younger than this
    drifts: bool = False  # it moves on between its uneven samples, so a held value grows stale

    @classmethod
    def of(cls, seconds: Array, values: Array) -> Self:
        steps = np.diff(seconds[:200_000])
        if not len(steps):
            return cls(np.inf, False, np.inf)
        step = float(np.median(steps))
        usual = steps[np.abs(steps - step) < 0.5 * step]
        if len(usual) >= 0.9 * len(steps) and len(steps) > 1 and np.std(usual) < 0.15 * step:
            # Until the next sample is due: one that never comes is not made up for.
            return cls(step, True, float(usual.max()) - SLACK)
        # A switch may rest for months. A measurement that falls silent for long has died.
        rests = len(steps) < FEWEST or len(np.unique(values[:1000][np.isfinite(values[:1000])])) <= 3
        return cls(
            step,
            False,
            np.inf if rests else 2 * GAP * float(np.quantile(steps, 0.9)),
            not rests and _drifts(steps, values),
        )


def _drifts(steps: Array, values: Array) -> bool:
    """A tag that is stored on change moves no further after a long wait than after a short one."""
    jumps = np.abs(np.diff(values[: len(steps) + 1]))
    ranks = pd.DataFrame({"step": steps, "jump": jumps}).dropna()
    return len(ranks) > FEWEST and bool(ranks.corr("spearman").iloc[0, 1] > max(0.2, 4 / np.sqrt(len(ranks))))


def silences(times: Sequence[Array], paces: Sequence[Pace]) -> Array:
    """The times from which no tag at all was stored for far longer than is usual: outages."""
    if all(pace.periodic for pace in paces):
        return np.empty(0)  # each value runs out by itself
    every = np.unique(np.concatenate(times))
    steps = np.diff(every)
    if len(steps) < FEWEST:
        return np.empty(0)
    periods = [pace.step for pace in paces if pace.periodic]
    usual = min(periods) if periods else float(np.quantile(steps, 0.9))
    return every[:-1][steps > GAP * usual] + usual - 2 * SLACK


def round_step(step: float) -> float:
    return float(ROUND_STEPS[step * 1.01 >= ROUND_STEPS].max()) if step >= 1 else float(f"{step:.1g}")


def latest(seconds: Array, base: Array) -> Indices:
    """For each time of the base, the last sample that is not after it, or -1."""
    return np.searchsorted(seconds, base + SLACK / 10, "right") - 1


def own_times(times: Sequence[Array], paces: Sequence[Pace]) -> Array | None:
    """The scans of the fastest periodic tags. None if a tag that is stored on change is much faster."""
    first = times[0]
    if all(np.array_equal(first, own) for own in times[1:]):
        return first
    step = min((pace.step for pace in paces if pace.periodic), default=np.inf)
    if step == np.inf or step > 2 * min(
        p.step if len(own) >= FEWEST else np.inf for p, own in zip(paces, times, strict=True)
    ):
        return None
    fast = [own for own, pace in zip(times, paces, strict=True) if pace.periodic and pace.step < 1.5 * step]
    drifting = [(own, pace) for own, pace in zip(times, paces, strict=True) if pace.drifts]
    if len(drifting) == 1 and drifting[0][1].step < 2 * step:
        # At its times, no value is older than one scan. Where it has run out, the scans make the rows.
        (own, pace), scans = drifting[0], fast[0]
        return np.union1d(own, scans[(scans < own[0]) | (scans - own[latest(own, scans)] >= pace.hold)])

    def age(base: Array) -> float:
        some = base[:: len(base) // 200 + 1]
        return sum(float(np.median(np.abs(some - own[latest(own, some)]))) for own in fast[:50])

    # The tag that is stored last in each scan finds all the others fresh.
    base = min(fast, key=age)
    for own in fast:
        after = own[np.minimum(np.searchsorted(own, base), len(own) - 1)]
        base = np.unique(np.where((after > base) & (after - base < step / 10), after, base))
    # Where that tag drops out, the others still make rows.
    for own in fast:
        padded = np.concatenate([[-np.inf], base, [np.inf]])
        before = np.searchsorted(padded, own, "right") - 1
        alone = (own - padded[before] > 0.5 * step) & (padded[before + 1] - own > 0.95 * step)
        base = np.union1d(base, own[alone]) if alone.any() else base
    return base
