"""Connected parts of the operating range: those to avoid, and those in which the machine has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import ndimage

from hydroml.arrays import Array, Indices, Mask, spans_space
from hydroml.calibration.region import Region
from hydroml.selection.parallel import side_by_side
from hydroml.studies.logs import TIME
from hydroml.studies.vibration_map.candidates import Condensed, Fitted, outline, span_of
from hydroml.studies.vibration_map.config import ENSEMBLE, VibrationMapConfig
from hydroml.studies.vibration_map.data import FEWEST_ROWS, Levels
from hydroml.studies.vibration_map.model import IndicatorMap

STEPS = {1: 400, 2: 120, 3: 32, 4: 14}  # along each input, by the number of inputs
# Without a limit from the user, a region is one to avoid at this many times the level that is typical.
LOUD = 1.5
CHANGED = 0.1
FEWEST_IN_REGION, FEWEST_IN_CHANGE = 3, 20  # rows of the log, so that no region rests on a map's guess


@dataclass(frozen=True)
class Grid:
    """Nodes over the inputs that a log covers."""

    names: Sequence[str]
    ticks: Array  # [inputs, steps]
    nodes: Array  # [nodes, inputs]

    @classmethod
    def over(cls, names: Sequence[str], points: Array) -> Self:
        ticks = np.linspace(points.min(axis=0), points.max(axis=0), STEPS[len(names)]).T
        return cls(
            names, ticks, np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(names))
        )

    @property
    def shape(self) -> list[int]:
        return [self.ticks.shape[1]] * len(self.names)

    def nearest(self, points: Array) -> Indices:
        steps = (points - self.ticks[:, 0]) / (self.ticks[:, 1] - self.ticks[:, 0])
        return np.ravel_multi_index(tuple(steps.round().astype(np.intp).T), self.shape, mode="clip")

    def parts(self, marked: Mask) -> Iterator[Mask]:
        labels, count = ndimage.label(marked.reshape(self.shape), np.ones([3] * len(self.names)))
        return (labels.ravel() == label for label in range(1, count + 1))

    def described(self, part: Mask, size: Array) -> dict[str, Any]:
        """The box around a part, and the place in it where `size` is largest."""
        nodes = self.nodes[part]
        ranges = np.column_stack([nodes.min(axis=0), nodes.max(axis=0)]).tolist()
        return {
            "ranges": dict(zip(self.names, ranges, strict=True)),
            "peak_at": dict(zip(self.names, nodes[size[part].argmax()].tolist(), strict=True)),
        }


def to_avoid(
    indicator: IndicatorMap, region: Region, grid: Grid, points: Array
) -> tuple[float, list[dict[str, Any]]]:
    """The level from which a region is to be avoided, and those regions, the loudest first."""
    level, rows = indicator.level(grid.nodes), grid.nearest(points)
    inside = region.contains(grid.nodes) | (np.bincount(rows, minlength=len(level)) > 0)
    limits = indicator.limits
    stated = limits.avoid or limits.alarm or limits.trip
    threshold = stated or LOUD * float(np.median(level[inside]))
    found = [
        {"indicator": indicator.name}
        | grid.described(part, level)
        | {
            "peak": float(level[part].max()),
            "threshold": threshold,
            "basis": "limit" if stated else "typical level",
            "share_of_time": float(part[rows].mean()),
        }
        for part in grid.parts(inside & (level > threshold))
        if part[rows].sum() >= FEWEST_IN_REGION
    ]
    return threshold, sorted(found, key=lambda entry: -entry["peak"])


@dataclass(frozen=True)
class Period:
    data: Levels
    region: Region
    maps: Sequence[Fitted]  # of each indicator

    @classmethod
    def fitted(cls, data: Levels, seed: int, stage: str) -> Self:
        points, levels = data.matrix(data.axes), data.matrix(data.indicators)
        condensed = Condensed.of(points, levels)
        jobs = [partial(condensed.fit, ENSEMBLE.build(seed), k) for k in range(levels.shape[1])]
        fits = [Fitted(fit, k, span_of(levels[:, k])) for k, fit in enumerate(side_by_side(jobs, stage))]
        return cls(data, outline(points), fits)

    @property
    def span(self) -> list[str | float]:
        return [self.data.clocks[TIME].text(time) for time in self.data.values[TIME][[0, -1]]]


@dataclass(frozen=True)
class Change:
    """The maps of two periods. Both come from one kind of network, so their difference is the machine's."""

    reference: Period
    compared: Period

    @classmethod
    def of(cls, config: VibrationMapConfig, data: Levels) -> Self | None:
        """Without `periods`, of the two halves of the log. None if one of them is too thin for a map."""
        early = np.arange(len(data)) < len(data) / 2
        masks = [data.within(period) for _, period in config.periods] if config.periods else [early, ~early]
        parts = [data.take(mask) for mask in masks]
        for part in parts:
            known = np.isfinite(part.matrix(part.indicators)) & (part.matrix(part.indicators) > 0)
            if known.sum(axis=0).min() < FEWEST_ROWS / 2 or not spans_space(part.matrix(part.axes)):
                return None
        return cls(
            *(Period.fitted(part, config.seed, f"Mapping period {k}") for k, part in enumerate(parts, 1))
        )

    def depth(self, points: Array) -> Array:
        """Positive where both periods have data."""
        return np.minimum(self.reference.region.depth(points), self.compared.region.depth(points))

    def share(self, k: int, points: Array) -> Array:
        return self.compared.maps[k](points)[0] / self.reference.maps[k](points)[0] - 1

    def summary(self, k: int, grid: Grid) -> dict[str, Any]:
        """The median change where both periods have data, and the regions that changed by a tenth or more."""
        share, both = self.share(k, grid.nodes), self.depth(grid.nodes) >= 0
        name = self.reference.data.indicators[k]
        logged = []
        for period in self.reference, self.compared:
            known = np.isfinite(period.data.values[name])
            points = period.data.matrix(grid.names)[known]
            ratio = period.data.values[name][known] / self.reference.maps[k](points)[0]
            logged.append((grid.nearest(points), ratio))
        regions = []
        for sign in 1, -1:
            for part in grid.parts(both & (sign * share >= CHANGED)):
                before, after = (ratio[part[nodes]] for nodes, ratio in logged)
                if min(len(before), len(after)) < FEWEST_IN_CHANGE:
                    continue
                # The rows themselves must bear the maps out.
                if sign * (change := float(after.mean() / before.mean() - 1)) >= CHANGED:
                    largest = sign * float((sign * share)[part].max())
                    regions.append(grid.described(part, sign * share) | {"change": change, "peak": largest})
        regions.sort(key=lambda entry: -abs(entry["change"]))
        return {"median": float(np.median(share[both])) if both.any() else None, "regions": regions}
