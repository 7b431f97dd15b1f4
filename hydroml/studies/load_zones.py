"""Zones of a unit's load against its head, in one form for every study that finds some."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.report.parts import Listing

CARD = "load_zones"
POWER, DISCHARGE, OPENING = "power", "discharge", "opening"
UNITS = {POWER: "MW", DISCHARGE: "m³/s", OPENING: "opening"}
Span = tuple[float, float]


def merged(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that overlap joined."""
    found: list[Span] = []
    for low, high in sorted(spans):
        if found and low < found[-1][1]:
            found[-1] = found[-1][0], max(high, found[-1][1])
        else:
            found.append((low, high))
    return found


@dataclass(frozen=True)
class LoadZone:
    name: str
    outlines: Sequence[Array]  # closed, each [corners, 2]: the head in m, and the load
    heads: Span  # those that were mapped. Beyond them the zone stays as it was at the last
    avoid: bool = True
    load: str = POWER  # what the load is stated in
    gross: bool = False  # whether the heads are gross ones

    @classmethod
    def between(cls, name: str, low: float, high: float) -> Self:
        """The same at every head."""
        return cls(name, [np.array([[0, low], [1, low], [1, high], [0, high], [0, low]])], (0, 1))

    @classmethod
    def from_grid(cls, name: str, head: Array, loads: Array, depth: Array, known: Mask, **more: Any) -> Self:
        """Where `depth` is positive, among the `known` nodes of a grid, which may be bent."""
        from contourpy import contour_generator

        lines: Any = contour_generator(
            head, loads, np.ma.masked_where(~known, depth), fill_type="OuterOffset"
        )
        outlines = [
            part
            for points, starts in zip(*lines.filled(0, np.inf), strict=True)
            for part in np.split(points, starts[1:-1])
        ]
        mapped = head[known] if known.any() else head
        # A zone that reaches the edge of the map goes on beyond it.
        low, high = np.quantile([mapped.min(), mapped.max()], [0.03, 0.97]).tolist()
        return cls(name, outlines, (low, high), **more)

    def at(self, head: float) -> list[Span]:
        head = float(np.clip(head, *np.quantile(self.heads, [1e-9, 1 - 1e-9])))
        loads = []
        for outline in self.outlines:
            crosses = np.flatnonzero(np.diff(outline[:, 0] > head))
            a, b = outline[crosses], outline[crosses + 1]
            loads += (a[:, 1] + (b[:, 1] - a[:, 1]) * (head - a[:, 0]) / (b[:, 0] - a[:, 0])).tolist()
        loads.sort()
        return list(zip(loads[::2], loads[1::2], strict=True))

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"outlines": [own.round(5).tolist() for own in self.outlines]}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Self:
        return cls(**{**entry, "outlines": [np.array(own) for own in entry["outlines"]]})


def zones_card(zones: Iterable[LoadZone]) -> dict[str, Any]:
    return {CARD: [zone.to_json() for zone in zones]}


def zone_rows(zones: Iterable[LoadZone]) -> list[dict[str, Any]]:
    """Each zone at five heads, for a study's `results`."""
    return [
        {
            "zone": zone.name,
            "avoid": zone.avoid,
            "head": head,
            "from": low,
            "to": high,
            "unit": UNITS[zone.load],
        }
        for zone in zones
        for head in ([None] if zone.heads[0] <= 0 else np.linspace(*zone.heads, 5).round(2).tolist())
        for low, high in zone.at(head or 0)
    ]


def zones_listing(zones: Iterable[LoadZone]) -> list[Listing]:
    return Listing.of_rows(
        "load-zones", "Each zone's range of load, at several heads in m.", zone_rows(zones), leads=True
    )
