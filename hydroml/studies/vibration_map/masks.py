"""Marks for the rows and values of a log that say nothing of the running machine's health."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from hydroml.arrays import Array, Mask
from hydroml.intake.quality import SHORTEST_FREEZE
from hydroml.learners.reduction.cells import evenly
from hydroml_serve.models.tables import status
from hydroml_serve.monitoring.rules.vibration import QUIET

# What loggers write for "no value".
MARKERS = sorted(status.MARKERS)
NEAR_ZERO = 0.02  # of an input's largest values
NEIGHBOURS = 15
WILD_RATIO, WILD_DEVIATIONS = 2.0, 6.0


def out_of_range(values: Array, is_level: bool) -> Mask:
    """Negative levels, a logger's markers, and inputs many times beyond all the others."""
    marked = np.isin(values, MARKERS)
    rest = values[~marked & np.isfinite(values)]
    if not len(rest):
        return marked
    marked &= (values < rest.min()) | (values > rest.max())
    if is_level:
        return marked | (values < 0) | (values > 1e30)
    low, high = np.quantile(rest[rest != 0] if rest.any() else rest, [0.01, 0.99])
    reach = 3 * max(high - low, abs(low), abs(high))
    return marked | (values < low - reach) | (values > high + reach)


@dataclass(frozen=True)
class Rest:
    """The machine stands where `name` is no larger than `below`, and is quiet beside its `usual` levels."""

    name: str
    below: float
    usual: Mapping[str, float]  # empty where the user has stated the rule

    @classmethod
    def found(cls, inputs: Mapping[str, Array], levels: Mapping[str, Array]) -> Self | None:
        """From an input that rests at zero. The quiet tells this from running without load."""
        rules = []
        for name, values in inputs.items():
            size = np.abs(values)
            below = NEAR_ZERO * float(np.quantile(size[size > 0], 0.99)) if (size > 0).any() else np.inf
            running = {key: column[(size > below) & (column > 0)] for key, column in levels.items()}
            usual = {key: float(np.median(column)) for key, column in running.items() if len(column)}
            # An input that merely passes through zero is as often just beside it.
            if usual and (size <= below).sum() > ((size > below) & (size <= 4 * below)).sum():
                rules.append(cls(name, below, usual))
        counts = [int(rule.standing({**inputs, **levels}).sum()) for rule in rules]
        return rules[int(np.argmax(counts))] if any(counts) else None

    def standing(self, values: Mapping[str, Array]) -> Mask:
        still = np.abs(values[self.name]) <= self.below
        if not self.usual:
            return still
        shares = np.array([values[name] / level for name, level in self.usual.items()])
        return still & ((shares < QUIET).sum(axis=0) >= (shares >= QUIET).sum(axis=0))


def outliers(points: Array, levels: Array) -> Mask:
    """Levels [rows, indicators] far off those at the nearest operating points, both in ratio and in scatter.

    A loud zone is no outlier, since its neighbours are loud too.
    """
    u = points / np.ptp(points, axis=0)
    wild = np.zeros(levels.shape, dtype=bool)
    known = np.isfinite(levels)
    # Indicators that are known in the same rows share one search.
    for mask in {column.tobytes(): column for column in known.T}.values():
        rows, columns = np.flatnonzero(mask), np.flatnonzero((known == mask[:, None]).all(axis=0))
        # Few enough that a burst of wild values cannot outvote the rest of a long log.
        sample = rows[evenly(len(rows), 5000)]
        near = KDTree(u[sample]).query(u[rows], min(NEIGHBOURS, len(sample)))[1]
        for column in columns:
            values = levels[:, column]
            logs = np.log(np.maximum(values, values[values > 0].min() / 2))
            around = logs[sample][near]
            centre = np.median(around, axis=1)
            scatter = 1.4826 * np.median(np.abs(around - centre[:, None]), axis=1)
            allowed = WILD_DEVIATIONS * np.maximum(scatter, np.median(scatter))
            far = np.abs(logs[rows] - centre) > np.maximum(allowed, np.log(WILD_RATIO))
            # On a coarse logger, one step of its display can be a factor of two.
            step = np.diff(np.unique(values[rows])).min()
            wild[rows, column] = far & (np.abs(values[rows] - np.exp(centre)) > 1.6 * step)
    return wild


def repeats(values: Array) -> Array:
    """For each value, the length of the run of equal ones that it is part of."""
    lengths = np.diff(np.flatnonzero(np.diff(values, prepend=np.nan) != 0), append=len(values))
    return np.repeat(lengths, lengths)


def frozen_after(values: Array) -> int:
    """How many equal values in a row this sensor has never come near in health."""
    return max(SHORTEST_FREEZE, 4 * int(repeats(values).max()))
