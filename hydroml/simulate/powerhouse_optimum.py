"""A made-up plant's least discharge at every load, by dynamic programming: a slow check of `dispatch`."""

from functools import reduce

import numpy as np
from scipy.interpolate import CubicSpline

from hydroml.arrays import Array
from hydroml.simulate.powerhouse import TruePlant, TrueUnit

STEP = 0.1  # MW
LOSSES = np.linspace(0, 0.056, 9)  # as shares of the gross head


def _together(one: Array, other: Array) -> Array:
    """The least discharge of two groups of units at each total power: their min-plus convolution."""
    short, long = sorted([one, other], key=len)
    best = np.full(len(one) + len(other) - 1, np.inf)
    for at in np.flatnonzero(np.isfinite(short)):
        np.minimum(best[at : at + len(long)], long + short[at], out=best[at : at + len(long)])
    return best


def _alone(unit: TrueUnit, head: float) -> Array:
    power: Array = (STEP * np.arange(round(unit.powers[1] / STEP) + 1, dtype=np.float64)).round(6)
    barred = np.any(
        [(power > low) & (power < high) for low, high in [(0, unit.powers[0]), *unit.rough]], axis=0
    )
    return np.where(barred, np.inf, unit.discharge(power, np.array(head)))


def least_water(plant: TruePlant, head: float) -> Array:
    """At each multiple of STEP, and infinite where no split gives that. No unit may be on two penstocks."""
    shared = {name for _, names in plant.penstocks for name in names}
    groups = [_alone(unit, head) for name, unit in plant.units.items() if name not in shared]
    for loss, names in plant.penstocks:
        at_heads = np.array(
            [reduce(_together, [_alone(plant.units[n], head * (1 - h)) for n in names]) for h in LOSSES]
        )
        can = np.isfinite(at_heads[0])
        flow, pieces = at_heads[0, can], CubicSpline(LOSSES, at_heads[:, can]).c
        for _ in range(20):
            at = (np.searchsorted(LOSSES, lost := loss * flow**2 / head, "right") - 1).clip(
                max=len(LOSSES) - 2
            )
            flow = np.polyval(pieces[:, at, np.arange(len(flow))], lost - LOSSES[at])
        groups.append(np.full(len(can), np.inf))
        groups[-1][can] = flow
    return reduce(_together, groups)
