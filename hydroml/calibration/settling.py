"""How fast a model with memory settles: after a cold start (without history), and after a step in load."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.dynamics import Dynamics, LogSeries

STARTS, LONGEST, MOST_STEPS = 64, 96.0, 600  # the cold starts tried, and each one's most hours and rows


@dataclass(frozen=True)
class Settling:
    """After a cold start, each output's error stays below `size` × exp(−age / `hours`), 19 times in 20."""

    size: Array
    hours: Array
    negligible: Array

    @classmethod
    def measured(cls, model: Dynamics, series: LogSeries, negligible: Array) -> Self:
        """Starts the model cold at many places in the log, and compares each with an uninterrupted run."""
        series = series.every(max(1, int(min(LONGEST / series.step, len(series.x) / 2) / MOST_STEPS)))
        steps = int(np.clip(LONGEST / series.step, 4, min(MOST_STEPS, len(series.x) // 2)))
        rows = evenly(len(series.x) - steps, STARTS)[:, None] + np.arange(steps)
        warm = model.along(series.x, series.hours)
        errors = np.abs([model.along(series.x[own], series.hours[own]) - warm[own] for own in rows])
        ages = np.cumsum(series.hours[rows[:, 1:]], axis=1)
        # The worst start: a unit that has just begun to run, and is taken to have run for ever.
        size = np.maximum(errors.max(axis=(0, 1)), negligible)
        # The time constant with which each error would have come down from `size`, while it still matters.
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = ages[..., None] / np.log(1.2 * size / errors[:, 1:])
        needed = np.where(errors[:, 1:] > negligible, needed, 0).max(axis=1)
        hours = np.quantile(needed, 0.95, axis=0).clip(series.step / 4, LONGEST / 4)
        return cls(np.where(size > negligible, 1.2 * size, size), hours, negligible)

    @property
    def unsure_hours(self) -> Array:
        return self.hours * np.log(self.size / self.negligible)


def time_constants(model: Dynamics, series: LogSeries) -> Array:
    """The hours in which each output makes 63 % of a step from a low load to a high one. 0 without memory."""
    rows = series.x[evenly(len(series.x), 500)]
    # Input temperatures are kept at their median, unless the model has no other inputs.
    if not series.x_kelvin.all():
        rows = np.where(series.x_kelvin > 0, np.median(rows, axis=0), rows)
    steady = model.steady(rows)
    low, high = np.argsort(steady, axis=0)[[len(rows) // 10, -len(rows) // 10]]
    hours = np.maximum(series.step, np.geomspace(1e-3, 1, MOST_STEPS) ** 2)
    found = np.zeros(steady.shape[1])
    for k, (start, end) in enumerate(zip(low, high, strict=True)):
        if rise := steady[end, k] - steady[start, k]:
            y = model.along(rows[[start, *[end] * MOST_STEPS]], np.append(0, hours))[:, k]
            made = np.maximum.accumulate((y - y[0]) / rise)
            if made[1] < 0.95:
                found[k] = np.interp(-np.expm1(-1), made, np.append(0, np.cumsum(hours)))
    return found
