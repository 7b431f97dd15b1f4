"""A unit's power against its discharge and net head, where it is known, and the loads that it may take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.studies.dispatch.data import water_power
from hydroml.studies.load_zones import DISCHARGE, POWER, LoadZone, Span, merged

NODES, SCAN = 129, 257  # along the discharge
OfPoints = Callable[[Array], Array]  # of [n, 2]: discharge and net head


def polynomial(inputs: Array, values: Array, degree: int) -> OfPoints:
    """Of two inputs, by least squares."""
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0).clip(1e-9)

    def terms(points: Array) -> Array:
        lifted = np.column_stack([np.ones(len(points)), (points - centre) / spread])
        return np.column_stack(
            [lifted[:, own].prod(axis=1) for own in combinations_with_replacement(range(3), degree)]
        )

    weights = np.linalg.lstsq(terms(inputs), values)[0]
    return lambda points: terms(points) @ weights


@dataclass(frozen=True)
class UnitChart:
    """What a log or a registered model tells of a unit."""

    efficiency: OfPoints
    depth: OfPoints  # positive where it is known
    discharges: Span
    heads: Span
    powers: Span = (0.0, np.inf)
    at_opening: OfPoints | None = None  # the power, of the opening and the head


@dataclass(frozen=True)
class Curve:
    """A chart on a grid. Beyond the heads that are known, the efficiency stays as it was at the last."""

    heads: Array
    discharges: Array  # [heads, NODES], over all that is known at each
    powers: Array  # likewise, and rising

    @classmethod
    def of(cls, chart: UnitChart, heads: Array) -> Self:
        scan, flows = np.linspace(*chart.discharges, SCAN), []
        held = heads.clip(*chart.heads)
        depths = chart.depth(np.column_stack([np.tile(scan, len(held)), held.repeat(SCAN)])).reshape(-1, SCAN)
        for depth in depths:
            depth = depth - min(np.sort(depth)[-3], 0)  # a chart may end in a point
            first, last = np.flatnonzero(depth >= 0)[[0, -1]]
            low = np.interp(0, depth[[max(first - 1, 0), first]], scan[[max(first - 1, 0), first]])
            high = np.interp(0, depth[[min(last + 1, SCAN - 1), last]], scan[[min(last + 1, SCAN - 1), last]])
            flows.append(np.linspace(low, high, NODES))
        grid = np.array(flows)
        efficiency = chart.efficiency(np.column_stack([grid.ravel(), held.repeat(NODES)])).reshape(grid.shape)
        powers = np.maximum.accumulate(efficiency * water_power(heads[:, None], grid), axis=1)
        for k, top in enumerate(
            powers.argmax(axis=1).clip(1)
        ):  # past its top, more water gives no more power
            flows[k] = np.linspace(grid[k, 0], grid[k, top], NODES)
            powers[k] = np.interp(flows[k], grid[k], powers[k])
        return cls(heads, np.array(flows), powers)

    def _between_heads(self, heads: Array, along: Callable[[int, Mask], Array]) -> Array:
        place = np.interp(np.nan_to_num(heads), self.heads, np.arange(len(self.heads)))
        below, found = place.astype(int).clip(max=len(self.heads) - 2), np.empty(len(heads))
        for k in np.unique(below).tolist():
            share = place[rows := below == k] - k
            found[rows] = (1 - share) * along(k, rows) + share * along(k + 1, rows)
        return found

    def efficiency(self, k: int) -> Array:
        return self.powers[k] / water_power(self.heads[k], self.discharges[k])

    def power(self, discharge: Array, head: Array) -> Array:
        """Beyond the known discharges too, the efficiency stays as it was at the last."""
        return water_power(head, discharge) * self._between_heads(
            head, lambda k, rows: np.interp(discharge[rows], self.discharges[k], self.efficiency(k))
        )

    def discharge(self, power: Array, head: Array) -> Array:
        return (power / water_power(head, 1.0)) / self._between_heads(
            head, lambda k, rows: np.interp(power[rows], self.powers[k], self.efficiency(k))
        )


@dataclass(frozen=True)
class DispatchUnit:
    name: str
    curve: Curve
    known: Span  # net heads
    limits: Span = (0.0, np.inf)  # MW
    zones: Sequence[LoadZone] = field(default_factory=list)
    at_opening: OfPoints | None = None
    start_cost: float = 0.0  # MW, over the time that a set-point holds
    most_loss: float = 0.0  # m, from the gross head to its net one

    def ends(self, k: int) -> Span:
        """Its lowest and highest power at the curve's head k."""
        return max(self.limits[0], self.curve.powers[k, 0]), min(self.limits[1], self.curve.powers[k, -1])

    def zone_at(self, zone: LoadZone, head: float) -> list[Span]:
        """In MW."""
        heads = [head, head + self.most_loss] if zone.gross else [head]
        loads = np.reshape([span for own in heads for span in zone.at(own)], -1)
        if zone.load != POWER and len(loads):
            at = np.column_stack([loads, np.full(len(loads), head)])
            convert = (lambda at: self.curve.power(*at.T)) if zone.load == DISCHARGE else self.at_opening
            assert convert
            loads = convert(at)
        return merged((min(pair), max(pair)) for pair in loads.reshape(-1, 2).tolist())

    def forbidden(self, low: float, high: float) -> list[Span]:
        """At any head between these, or near them."""
        heads = low + (high - low) * np.linspace(-0.25, 1.25, 5)
        return merged(
            s for zone in self.zones if zone.avoid for head in heads for s in self.zone_at(zone, head)
        )

    def without_zones(self) -> Self:
        return replace(self, zones=[])
