"""From the study file to the measurement model and the hypotheses."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.steady import Channels
from hydroml.physics.waterway import LEVELS, Conduit, Gauge, GeneratingUnit, Plant, Waterway
from hydroml.studies.waterway.config import NORMAL, WITH_GAIN, WaterwayConfig
from hydroml.studies.waterway.turbines import series_of

MOST_HYPOTHESES = 20_000
# A power meter's gain reads as the unit's efficiency does. Of the two, wear is the likelier.
RARE_GAIN = 0.1
# The share by which a reading may wander in a steady window, as under frequency control.
SLACK = {"discharge": 0.005, "opening": 0.005, "power": 0.005, "winter_kennedy": 0.01}


def waterway_of(config: WaterwayConfig) -> Waterway:
    layout = config.plant
    series = {}
    for turbine in layout.turbines:
        if (key := turbine.efficiency.model_dump_json()) not in series:
            series[key] = series_of(turbine.efficiency, config._charts.get(turbine.name), layout.gravity)
    plant = Plant(
        [Conduit(part.name, part.loss) for part in (*layout.tunnel, layout.trashrack) if part],
        [Conduit(part.name, part.loss) for part in layout.penstocks],
        [
            GeneratingUnit(
                t.name, penstock.name, series[t.efficiency.model_dump_json()], t.winter_kennedy, t.torricelli
            )
            for penstock in layout.penstocks
            for t in penstock.turbines
        ],
        Conduit(layout.tailrace.name, layout.tailrace.loss) if layout.tailrace else None,
        layout.generator_efficiency,
        layout.density,
        layout.gravity,
        config.normal,
    )
    weight = layout.density * layout.gravity
    gauges = [
        Gauge(
            name,
            s.kind,
            s.at,
            s.noise,
            s.own_unit,
            s.scale(weight),
            s.elevation or 0.0,
            s.section,
            s.kind in WITH_GAIN,
        )
        for name, s in config.sensors.items()
    ]
    return Waterway(plant, gauges)


def constant_inflows(config: WaterwayConfig) -> Array:
    """In m³/s, for each upstream conduit."""
    brooks = [section.inflow.constant for section in config.plant.tunnel]
    return np.array(brooks + [0.0] * bool(config.plant.trashrack))


def channels_of(config: WaterwayConfig) -> Channels:
    sensors = list(config.sensors.values())
    noise = np.array([sensor.noise for sensor in sensors])
    # A reading of a billion times the noise is a logger's mark for none.
    low, high = np.array([sensor.limits for sensor in sensors], dtype=float).T
    return Channels(
        noise,
        np.fmax(low, -1e9 * noise),
        np.fmin(high, 1e9 * noise),
        np.array([SLACK.get(sensor.kind, 0.0) for sensor in sensors]),
        np.array([sensor.kind != "opening" and sensor.at not in LEVELS for sensor in sensors]),
    )


def fault_sizes(config: WaterwayConfig, waterway: Waterway) -> Array:
    """How far each parameter is expected to move if it does: the standard deviation of its prior."""
    usual = np.mean([p.normal for p in waterway.parameters if p.kind == "loss"]) or 1e-3
    noise = {gauge.name: gauge.noise for gauge in waterway.gauges}
    sizes = [
        {
            "loss": max(p.normal, float(usual)),
            "efficiency": 0.03,
            "torricelli": 0.1 * p.normal,
            "gain": 0.05,
            "bias": 30 * noise.get(p.owner, 0),
        }[p.kind]
        for p in waterway.parameters
    ]
    return np.array(
        [config.fault_sizes.get(name, size) for name, size in zip(waterway.names, sizes, strict=True)]
    )


@dataclass(frozen=True)
class Hypotheses:
    """`normal` is always the first."""

    names: list[str]
    parts: list[tuple[int, ...]]  # the parameters of each
    directions: Array  # [parameters, slots, hypotheses]
    variance: Array  # [slots, hypotheses]
    prior: Array
    floor: Array

    @classmethod
    def of(cls, config: WaterwayConfig, sizes: Array) -> Self:
        known = config.parameters
        chosen: dict[frozenset[int], tuple[int, ...]] = {frozenset(): ()}
        plain = [k for k, name in enumerate(known) if not name.endswith(".gain")]
        wear = tuple(k for k, name in enumerate(known) if name.endswith(".efficiency"))
        for entry in config.hypotheses:
            if entry in ("single", "double"):  # the wear of all units has one cause too
                group = [
                    *combinations(range(len(known)), 1),
                    wear,
                    *combinations(plain * (entry == "double"), 2),
                ]
            else:
                group = [tuple(dict.fromkeys(known.index(name) for name in config.parts(entry)))]
            chosen |= {frozenset(part): part for part in group}
        parts = list(chosen.values())
        if len(parts) > MOST_HYPOTHESES:
            raise InputError("too_many_hypotheses", count=len(parts), most=MOST_HYPOTHESES)
        counts = np.array([len(part) for part in parts])
        directions = np.zeros((len(known), counts.max(), len(parts)))
        variance = np.ones(directions.shape[1:])
        for k, part in enumerate(parts):
            directions[part, range(len(part)), k] = 1
            variance[: len(part), k] = sizes[list(part)] ** 2
        # All single faults together are as likely as none, and each further fault is as rare as the first.
        prior = float(len(plain)) ** -np.array(
            [min(len(part), 2) if part == wear else len(part) for part in parts]
        )
        prior *= [1 if set(part) <= set(plain) else RARE_GAIN for part in parts]
        # The floor wipes out what a hypothesis has paid for its freedom, so that of several faults is lower:
        # else the true fault, joined to any idle parameter, would often beat the true fault alone.
        floor = config.floor * float(len(plain)) ** (-2 * np.maximum(counts - 1, 0))
        names = ["+".join(known[k] for k in part) or NORMAL for part in parts]
        return cls(names, parts, directions, variance, prior / prior.sum(), floor)
