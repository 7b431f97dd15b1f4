"""The prototype's fitted hill chart, as numbers and as a module."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.envelope import Envelope, power_series
from hydroml.calibration.polygon import Polygons
from hydroml.calibration.region import MARGIN, REACH, Region
from hydroml.learners.base import CHUNK, Frozen
from hydroml.physics import similitude
from hydroml.studies.operating_point.calibration import Calibration
from hydroml.studies.operating_point.candidates import Locator, on_rows
from hydroml.studies.operating_point.config import Machine, Zone
from hydroml.studies.operating_point.data import INPUTS, QUANTITIES, WITH_INTERVAL
from hydroml.studies.operating_point.interval import Intervals, IntervalsModule

STATE = (*INPUTS, *QUANTITIES)


class Zones(nn.Module):
    """From the STATE [n, 8] to its depth in each zone [n, zones], which is negative outside."""

    def __init__(self, zones: Mapping[str, Zone], machine: Machine) -> None:
        super().__init__()
        n_ed, q_ed = similitude.from_unit_quantities(1.0, 1.0, machine.local_gravity())
        factors = {"n11": ("n_ed", n_ed), "q11": ("q_ed", q_ed)}
        columns, outlines = [], []
        for zone in zones.values():
            axes, scales = zip(*(factors.get(axis, (axis, 1.0)) for axis in zone.axes), strict=True)
            columns.append([STATE.index(axis) for axis in axes])
            outlines.append(np.array(zone.corners) * scales)
        self.names, self.polygons = list(zones), Polygons.through(outlines)
        self.columns = nn.Buffer(torch.tensor(columns).T.flatten())

    def forward(self, state: Tensor) -> Tensor:
        return self.polygons(state.index_select(1, self.columns).unflatten(1, (2, len(self.names))))


@dataclass(frozen=True)
class PrototypeChart:
    """Its points are pairs of opening and power. The region and the intervals lie in their coordinates."""

    locator: Locator
    envelope: Envelope
    region: Region
    intervals: Intervals
    zones: Zones | None

    def coordinates(self, points: Array) -> Array:
        return on_rows(self.envelope, points)

    def points(self, coordinates: Array) -> Array:
        return on_rows(self.envelope.inverse, coordinates)

    def state(self, points: Array) -> dict[str, Array]:
        columns = np.hstack([points, self.locator.predict(points)]).T
        return dict(zip(STATE, columns, strict=True))

    def grid(self, openings: int, powers: int) -> tuple[dict[str, Array], Array]:
        """The state, and the depth in the region, over a little more than all of it. One row per opening."""
        unit = np.meshgrid(
            np.linspace(-1.03, 1.03, openings), np.linspace(-1.03, 1.03, powers), indexing="ij"
        )
        coordinates = self.region.box.from_unit(np.column_stack([axis.ravel() for axis in unit]))
        state = {
            name: v.reshape(openings, powers) for name, v in self.state(self.points(coordinates)).items()
        }
        return state, self.region.depth(coordinates).reshape(openings, powers)


class _Linkage(Frozen):
    """From the stroke to the opening, and whether the calibration covered that stroke."""

    def __init__(self, calibration: Calibration) -> None:
        low, high = calibration.curve.domain
        super().__init__(centre=(low + high) / 2, half_range=(high - low) / 2, series=calibration.curve.coef)

    def forward(self, stroke: Tensor) -> tuple[Tensor, Tensor]:
        u = (stroke - self.centre) / self.half_range
        return power_series(self.series, u.clip(-REACH, REACH)), u.abs() <= 1 + MARGIN


class PrototypeChartModule(nn.Module):
    """Gives the outputs in the order of `outputs`. Unless `exported`, it calls the fitted learners."""

    def __init__(self, chart: PrototypeChart, calibration: Calibration | None, exported: bool) -> None:
        super().__init__()
        self.located = chart.locator.to_torch() if exported else chart.locator.in_python_
        self.linkage = _Linkage(calibration) if calibration else None
        self.envelope, self.region = chart.envelope, chart.region.to_torch()
        self.intervals, self.zones = IntervalsModule(chart.intervals), chart.zones
        self.numbers = [
            *(name + end for name in WITH_INTERVAL for end in ("", "_low", "_high")),
            *(name for name in QUANTITIES if name not in WITH_INTERVAL),
            *["opening"] * bool(calibration),
        ]
        flags = [f"zone_{name}" for name in chart.zones.names] if chart.zones else []
        self.outputs = [*self.numbers, *flags, "in_domain"]

    def forward(self, control: Tensor, power: Tensor) -> tuple[Tensor, ...]:
        opening, calibrated = self.linkage(control) if self.linkage else (control, control == control)
        points = torch.stack([opening, power], dim=1)
        held, inside = self.region(self.envelope(points))
        inside = inside & calibrated & (power > 0)
        located, factors = self.located(points), self.intervals(held).exp()
        found = {"opening": opening} | {name: located[:, k] for k, name in enumerate(QUANTITIES)}
        for k, name in enumerate(WITH_INTERVAL):
            factor = factors[:, k]
            found |= {f"{name}_low": found[name] / factor, f"{name}_high": found[name] * factor}
        found["efficiency_high"] = found["efficiency_high"].clip(0, 1)
        flags = []
        if self.zones:
            within = self.zones(torch.cat([points, located], dim=1)) >= 0
            flags = [inside & within[:, k] for k in range(len(self.zones.names))]
        return (*(found[name] for name in self.numbers), *flags, inside)

    def answers(self, control: Array, power: Array) -> list[np.ndarray]:
        pieces = [
            self(*(torch.tensor(values[start : start + CHUNK]) for values in (control, power)))
            for start in range(0, len(power), CHUNK)
        ]
        return [torch.cat(parts).numpy() for parts in zip(*pieces, strict=True)]
