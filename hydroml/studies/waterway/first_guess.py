"""A first guess at the operating point from the readings alone, and how far the levels may move."""

import statistics

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.physics.waterway import LEVELS, Waterway
from hydroml.studies.waterway.config import WaterwayConfig

ABSURD = 5  # times all that a first guess could be wrong by
AT_REST = 4  # a reading within this many times its noise of zero
UNKNOWN_LEVEL = 100.0**2  # m², the variance before any reading
TAILWATER_RISE = 0.5  # m, from rest to load


class Operation:
    def __init__(self, config: WaterwayConfig, waterway: Waterway) -> None:
        self.config, self.waterway, gauges = config, waterway, waterway.gauges
        self._stated = config.plant.headwater, config.plant.tailwater
        self._scale = np.array([gauge.scale for gauge in gauges])
        self._offset = waterway.normal[-len(gauges) :]
        self._level_gauges = np.array([[g.kind == "head" and g.at == at for g in gauges] for at in LEVELS])
        self._level_noise = (self._level_gauges * (waterway.noise / self._scale) ** 2).max(axis=1)

    def levels(self, readings: Array) -> Array:
        """From their gauges, or else the taps, the study file, or what the turbines tell of the head."""
        plant, found = self.waterway.plant, []
        values = (readings - self._offset) / self._scale
        for side, stated in enumerate(self._stated):
            heads = [
                (g.at != LEVELS[side], value + g.elevation)
                for g, value in zip(self.waterway.gauges, values, strict=True)
                if g.kind == "head" and value == value and plant.head(g.at)[side - 2]
            ]
            # Among three or more, one wild sensor is outvoted.
            outvoted = len(heads) > 2 and statistics.median(head for _, head in heads)
            found.append(outvoted or (min(heads)[1] if heads else stated))
        upper, lower = found
        if lower is None:
            lower = 0.0 if upper is None else upper - self._usual_head(readings)
        return np.array([lower + self._usual_head(readings) if upper is None else upper, lower])

    def _usual_head(self, readings: Array) -> float:
        for k, turbine in enumerate(self.waterway.plant.turbines):
            if turbine.efficiency.middle[1]:
                return float(turbine.efficiency.middle[1])
            flows = {kind: flow for kind, flow, _ in self._flows_told(k, readings, 1.0) if flow > 0}
            if direct := flows.get("discharge") or flows.get("winter_kennedy"):
                if "power" in flows:
                    return flows["power"] / direct
                if "opening" in flows:
                    return (direct / flows["opening"]) ** 2
        return 100.0

    def _flows_told(self, k: int, readings: Array, head: float) -> list[tuple[str, float, bool]]:
        """From each sensor of a turbine: its kind, the discharge that it implies, and if that is shared."""
        plant, told = self.waterway.plant, []
        turbine, count = plant.turbines[k], len(plant.turbines)
        normal = {p.kind: p.normal for p in self.waterway.parameters if p.owner == turbine.name}
        for gauge, reading in zip(self.waterway.gauges, readings - self._offset, strict=True):
            route = plant.route(gauge.at)[:count]
            if gauge.kind == "head" or reading != reading or not route[k]:
                continue
            value = reading / gauge.scale if reading > AT_REST * gauge.noise else 0.0
            if gauge.kind == "winter_kennedy":
                value = (value / (turbine.winter_kennedy or np.nan)) ** 0.5
            elif gauge.kind == "opening":
                value *= normal["torricelli"] * (2 * plant.gravity * head) ** 0.5
            elif gauge.kind == "power":
                value /= (
                    plant.density * plant.gravity * plant.generator_efficiency * normal["efficiency"] * head
                )
            told.append((gauge.kind, float(value / route.sum()), route.sum() > 1))
        return told

    def discharges(self, readings: Array, levels: Array) -> Array:
        """0 for a turbine that most of its sensors show at rest, so one lying sensor does not start it."""
        flows = []
        for k, turbine in enumerate(self.waterway.plant.turbines):
            told = self._flows_told(k, readings, max(levels[0] - levels[1], 1.0))
            votes = [flow for _, flow, shared in told if not shared] or [flow for _, flow, _ in told]
            moving = [flow for flow in votes if flow]
            if not votes:
                flows.append(turbine.efficiency.middle[0] or self._from_losses(readings, levels))
            else:
                flows.append(statistics.median_low(moving) if 2 * len(moving) >= len(votes) else 0.0)
        return np.array(flows, dtype=float)

    def _from_losses(self, readings: Array, levels: Array) -> float:
        """For a turbine of which nothing else is known: an equal share of what the heads show."""
        waterway, count = self.waterway, self.waterway.states - 2
        state = np.column_stack([np.append(np.full(count, flow), levels) for flow in (0.0, 1.0)])
        calm = np.zeros((len(waterway.plant.upstream), 1))
        still, moving = waterway.changed(state, np.zeros_like(waterway.normal), calm)[:, 0].T
        heads = np.array([gauge.kind == "head" for gauge in waterway.gauges]) & (moving != still)
        return float(
            np.fmax.reduce(((readings - still)[heads] / (moving - still)[heads]), initial=1.0) ** 0.5
        )

    def off_chart(self, state: Array, readings: Array, inflows: Array) -> Mask:
        """The power sensors of turbines that run where their efficiency is not known, or idle."""
        waterway, off = self.waterway, np.zeros(len(readings), dtype=bool)
        heads = waterway.net_heads(state, inflows)
        for turbine, flow, head in zip(waterway.plant.turbines, state, heads, strict=False):
            for k, gauge in enumerate(waterway.gauges):
                if gauge.kind == "power" and gauge.at == turbine.name and abs(flow) > 1e-4:
                    idle = not turbine.efficiency.middle[0] and readings[k] < AT_REST * gauge.noise
                    off[k] = idle or not turbine.efficiency.covers(flow, head)
        return off

    def plausible(self, state: Array, inflows: Array) -> tuple[Array, Array]:
        """The readings at a first guess, and how far from them no operating point near it could read."""
        waterway = self.waterway
        rows = waterway.changed(state[:, None], np.zeros_like(waterway.normal), inflows[:, None])[..., 0]
        doubt = np.append(np.maximum(state[:-2], state[:-2].max()), np.full(2, UNKNOWN_LEVEL**0.5))
        reach = np.abs(rows[:, 1 : 1 + len(state)]) @ doubt + 200 * waterway.noise
        return rows[:, 0], ABSURD * reach

    def level_variance(
        self, seconds: float, present: Mask, loads: tuple[float, float] | None = None
    ) -> Array:
        """Of the step of each level in m². `loads` are the plant's discharges before and after a break.

        A level with a gauge follows it freely. One without is held by its slow drift, which is what lets a
        reading at rest serve as the reference for a reading under load.
        """
        gauged = self._level_gauges @ present
        variance = self.config.drift.level**2 * max(seconds, 1e-3) / 3600 + gauged * self._level_noise
        if loads:
            variance += gauged * 1.0
            variance[1] += (TAILWATER_RISE * (loads[1] - loads[0]) / max(*loads, 1e-3)) ** 2
        return variance


def flow_variance(discharges: Array) -> Array:
    """Of a first guess. A turbine at rest is held there."""
    return np.maximum(discharges, 1e-6) ** 2
