"""What each unit can do, as a table: at rest, or on a stretch of its curve that is convex or nearly so.

A model is asked for x and makes y as small as it can: x is the power and y the discharge, or x is the
discharge and y the power with a minus sign. Both are shares of the whole plant's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from hydroml.arrays import Array
from hydroml.studies.dispatch.curves import DispatchUnit
from hydroml.studies.load_zones import Span

SEGMENTS = 32  # of a stretch
MOST_STRETCHES = 10  # of a unit, unless its zones make more
CONCAVE = 1e-4  # a stretch is cut where it lies above its convex hull by this share
CLEAR = 1e-9  # MW, from a zone's edge
IMPOSSIBLE = 1e9
# A state's row: the ends of x, the gain in y for each metre of head at those ends, a fixed cost, the number
# of its range between the zones, and then y at each node and the slope of its hull along each segment.
LOW, HIGH, GAIN_LOW, GAIN_HIGH, COST, RANGE, FIRST_Y = range(7)
FIRST_SLOPE = FIRST_Y + SEGMENTS + 1
WIDTH = FIRST_SLOPE + SEGMENTS
STEPS = np.linspace(0, 1, SEGMENTS + 1)


def allowed(machine: DispatchUnit, cell: int) -> list[Array]:
    """Each range between the zones: [2, 2], its lowest and highest power at the two heads of the cell."""
    ends = np.array([machine.ends(cell), machine.ends(cell + 1)])
    edges = [-np.inf, *np.ravel(machine.forbidden(*machine.curve.heads[cell : cell + 2])), np.inf]
    ranges = [
        np.column_stack([ends[:, 0].clip(low + CLEAR), ends[:, 1].clip(max=high - CLEAR)])
        for low, high in zip(edges[::2], edges[1::2], strict=True)
    ]
    return [own for own in ranges if (own[:, 1] > own[:, 0] - 3 * CLEAR).all()]


def _hull_slopes(x: Array, y: Array) -> Array:
    return isotonic_regression(np.diff(y) / np.diff(x).clip(1e-12)).x


def _cuts(ranges: Sequence[Array], nodes: "Nodes", cell: int) -> list[tuple[int, float, float]]:
    """The stretches: the range that each lies in, and its ends as shares of that range."""

    @cache
    def excess(index: int, start: float, end: float) -> tuple[float, float]:
        x, y = nodes.along(cell, ranges[index][0], start, end)
        above = (y - y[0] - np.append(0, np.cumsum(_hull_slopes(x, y) * np.diff(x)))) / np.abs(y).max()
        return float(above.max()), start + (end - start) * float(STEPS[above.argmax()].clip(0.1, 0.9))

    found = [(index, 0.0, 1.0) for index in range(len(ranges))]
    while found and len(found) < MOST_STRETCHES:
        (worst, cut), (index, start, end) = max((excess(*own), own) for own in found)
        if worst < CONCAVE:
            break
        found = sorted({*found, (index, start, cut), (index, cut, end)} - {(index, start, end)})
    return found


@dataclass(frozen=True)
class Nodes:
    """A unit's curve as x and y."""

    machine: DispatchUnit
    by_flow: bool
    scale: Span  # the plant's power and discharge

    def along(self, k: int, powers: Array, start: float, end: float) -> tuple[Array, Array]:
        """Evenly in x, at the curve's head k, over a part of these powers."""
        power, flow = self.machine.curve.powers[k], self.machine.curve.discharges[k]
        ends = np.interp([start, end], [0, 1], powers)
        if self.by_flow:
            x = np.interp(STEPS, [0, 1], np.interp(ends, power, flow))
            return x / self.scale[1], -np.interp(x, flow, power) / self.scale[0]
        x = np.interp(STEPS, [0, 1], ends)
        return x / self.scale[0], np.interp(x, power, flow) / self.scale[1]

    def state(self, cell: int, powers: Array, index: int, start: float, end: float) -> Array:
        """[2, WIDTH], at the two heads of the cell."""
        x, y = np.array([self.along(cell + k, powers[k], start, end) for k in (0, 1)]).transpose(1, 0, 2)
        slopes = np.array([_hull_slopes(*own) for own in zip(x, y, strict=True)])
        rise = np.ptp(self.machine.curve.heads[cell : cell + 2])
        gains = (slopes[0, [0, -1]] * (x[1] - x[0])[[0, -1]] - (y[1] - y[0])[[0, -1]]) / rise
        return np.hstack([x[:, [0, -1]], [[*gains, 0, 1 + index]] * 2, y, slopes])

    def states(self, alike: bool) -> list[list[Array]]:
        """In each cell. `alike` cuts cells with as many ranges alike, so that a state keeps its meaning."""
        ranges = [allowed(self.machine, cell) for cell in range(len(self.machine.curve.heads) - 1)]
        kinds = np.array([len(own) for own in ranges]) if alike else np.arange(len(ranges))
        cuts = {}
        for kind in set(kinds.tolist()):
            cells = np.flatnonzero(kinds == kind)
            cuts[kind] = _cuts(ranges[middle := int(cells[len(cells) // 2])], self, middle)
        return [
            [
                np.zeros((2, WIDTH)),
                *(self.state(cell, own[index], index, *ends) for index, *ends in cuts[kinds[cell]]),
            ]
            for cell, own in enumerate(ranges)
        ]


@dataclass(frozen=True)
class StateTable:
    machines: Sequence[DispatchUnit]
    by_flow: bool
    scale: Span
    rows: Array  # [units, cells, states, 2, WIDTH]; state 0 is at rest
    counts: list[int]  # of each unit's states

    @classmethod
    def of(cls, machines: Sequence[DispatchUnit], by_flow: bool, coupled: bool) -> Self:
        """The curves share evenly spaced heads. If `coupled`, a unit's head moves as it is loaded."""
        tops = [[min(own.limits[1], own.curve.powers.max()), own.curve.discharges.max()] for own in machines]
        power, flow = np.sum(tops, axis=0).tolist()
        each = [Nodes(own, by_flow, (power, flow)).states(coupled) for own in machines]
        counts = [max(map(len, cells)) for cells in each]
        rows = np.zeros((len(each), len(each[0]), max(counts), 2, WIDTH))
        rows[..., COST] = IMPOSSIBLE
        for unit, cells in enumerate(each):
            for cell, states in enumerate(cells):
                rows[unit, cell, : len(states)] = states
        # Like units would tie, and rounding would choose among them.
        order = np.arange(len(each))[:, None, None, None]
        rows[:, :, 1:, :, COST] += 1e-9 * 1.5**order
        rows[..., FIRST_SLOPE:] += 1e-8 * (order[..., None] + STEPS[1:] / 2)
        return cls(machines, by_flow, (power, flow), rows, counts)

    @property
    def heads(self) -> Array:
        return self.machines[0].curve.heads
