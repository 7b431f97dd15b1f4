"""The best blade angle and opening for each discharge at one head, inside the measured region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.studies.cam.data import HeadLevel

DISCHARGES = 75
BLADE_STEPS, OPENING_STEPS = 601, 61
# Scattered points give the region no straight end. This share of the range of blade angles counts as one.
AT_LIMIT = 0.05


@dataclass(frozen=True)
class CamCurve:
    """The lines of constant discharge across one level's region, and the best point on each."""

    level: HeadLevel
    discharge: Array
    blades: Array  # that were tried
    openings: Array  # [discharges, blades]; NaN where no measured opening gives that discharge
    efficiencies: Array  # likewise

    @property
    def _best(self) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(len(self.discharge)), np.nanargmax(self.efficiencies, axis=1)

    @property
    def blade(self) -> Array:
        return self.blades[self._best[1]]

    @property
    def opening(self) -> Array:
        return self.openings[self._best]

    @property
    def efficiency(self) -> Array:
        return self.efficiencies[self._best]

    @property
    def points(self) -> Array:
        """As the off-cam surfaces take them."""
        return np.column_stack([self.blade, self.opening, np.full(len(self.discharge), self.level.head)])

    @property
    def limit(self) -> Array:
        """-1 where the optimum is held by the lowest blade angle tested, 1 by the highest, and else 0."""
        place = (self.blade - self.blades.mean()) / np.ptp(self.blades)
        return np.sign(place) * (self.on_edge & (np.abs(place) > 0.5 - AT_LIMIT))

    @property
    def cut_short(self) -> Mask:
        """Held by the end of the tested openings."""
        return self.on_edge & (self.limit == 0)

    @property
    def on_edge(self) -> Mask:
        """The line ends at its best point, so that it may still have been rising."""
        rows, best = self._best
        beyond = np.pad(np.isnan(self.openings), [(0, 0), (1, 1)], constant_values=True)
        return beyond[rows, best] | beyond[rows, best + 2]


def search_cam(
    level: HeadLevel, discharge_at: Callable[[Array], Array], efficiency_at: Callable[[Array], Array]
) -> CamCurve:
    """Equation 5 of the paper. Every line is walked from end to end, so no local top can hold the search."""
    outline = level.outline
    blades = np.linspace(outline.blades[0], outline.blades[-1], BLADE_STEPS)
    trials = np.linspace(*outline.at(blades), OPENING_STEPS, axis=1)

    def placed(blade: Array, opening: Array) -> Array:
        return np.column_stack([blade, opening, np.full(len(blade), level.head)])

    flows = discharge_at(placed(blades.repeat(OPENING_STEPS), trials.ravel())).reshape(trials.shape)
    if flows[:, -1].mean() < flows[:, 0].mean():  # a servomotor's stroke may count towards closed
        flows, trials = flows[:, ::-1], trials[:, ::-1]
    # Where a wider opening passes no more water, the narrower one is taken.
    flows = np.maximum.accumulate(flows, axis=1)
    wanted = np.linspace(flows.min(), flows.max(), DISCHARGES)
    openings = np.column_stack(
        [np.interp(wanted, flow, tried, np.nan, np.nan) for flow, tried in zip(flows, trials, strict=True)]
    )
    reached = np.isfinite(openings)
    efficiencies = np.full(openings.shape, np.nan)
    efficiencies[reached] = efficiency_at(placed(blades[reached.nonzero()[1]], openings[reached]))
    rows = reached.any(axis=1)
    return CamCurve(level, wanted[rows], blades, openings[rows], efficiencies[rows])


def stretches(marked: Mask) -> list[np.ndarray]:
    """The rows of each unbroken run of marks."""
    rows = np.flatnonzero(marked)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
