"""A log of the plant that a study file describes."""

from collections.abc import Mapping, Sequence

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.spec import NUMBER_WITH_UNIT
from hydroml.physics.waterway import Waterway
from hydroml.simulate.waterway import Fault, readings
from hydroml.studies.waterway.config import WaterwayConfig, factor, is_possible
from hydroml.studies.waterway.model import constant_inflows

MOST_SAMPLES = 1_000_000
LOADS = (0.6, -0.4, 0.1)  # across each efficiency table, from -1 to 1
BROOK = 0.03  # of the plant's discharge, for an inflow that is a column


def simulated(
    config: WaterwayConfig,
    waterway: Waterway,
    faults: Mapping[str, float | str],
    loads: Sequence[Sequence[float]] | None = None,
    samples: int = 600,
    noise: float = 1.0,
    surge: float = 0.0,
    seed: int = 0,
) -> dict[str, Array]:
    """The columns, under the headers that the study file reads."""
    flows = _loads(waterway, loads)
    for key, value, low, high in (
        ("samples", samples, len(flows), MOST_SAMPLES),
        ("noise", noise, 0, 1000),
        ("surge", surge, 0, 1000),
        ("seed", seed, 0, 2**32 - 1),
    ):
        if not low <= value <= high:
            raise InputError("bad_simulation", key=key, value=value, low=low, high=high)
    times, inflows, columns = np.arange(samples, dtype=float) * config.interval, constant_inflows(config), {}
    if config.time:
        columns[config.time.column] = times * factor("s", config.time.unit or "s")
    for k, section in enumerate(config.plant.tunnel):
        if column := section.inflow.column:
            inflows[k] = BROOK * flows.sum(axis=1).max()
            columns[column] = np.full(samples, inflows[k] * factor("m^3/s", section.inflow.unit))
    injected = [_fault(config, waterway, name, size, samples) for name, size in faults.items()]
    levels = _levels(config, waterway, flows, inflows)
    values = readings(waterway, times, flows, levels, inflows, injected, noise, surge, seed)
    for gauge, series in zip(waterway.gauges, values.T, strict=True):
        columns[gauge.name] = series.round(3 - int(np.floor(np.log10(gauge.noise))))
    return columns


def _loads(waterway: Waterway, loads: Sequence[Sequence[float]] | None) -> Array:
    series = [turbine.efficiency for turbine in waterway.plant.turbines]
    names = ", ".join(turbine.name for turbine in waterway.plant.turbines)
    if not loads:
        if not all(one.middle[0] for one in series):
            raise InputError("bad_loads", turbines=names)
        # The turbines move against each other too, since their own losses show in that.
        return np.array(
            [
                [
                    one.middle[0] + one.half[0] * (share + 0.25 * ((j + k) % 3 - 1))
                    for j, one in enumerate(series)
                ]
                for k, share in enumerate(LOADS)
            ]
        )
    try:
        flows = np.array(loads, dtype=float).reshape(len(loads), len(series))
    except ValueError:
        raise InputError("bad_loads", turbines=names) from None
    if not ((flows >= 0) & (flows < 1e6)).all():
        raise InputError("bad_loads", turbines=names)
    return flows


def _levels(config: WaterwayConfig, waterway: Waterway, flows: Array, inflows: Array) -> tuple[float, float]:
    """Those of the study file, or such that the turbines work in the middle of their range of head."""
    upper, lower = config.plant.headwater, config.plant.tailwater
    losses = -np.array([waterway.net_heads(np.append(load, [0, 0]), inflows) for load in flows])
    usual = max(turbine.efficiency.middle[1] for turbine in waterway.plant.turbines) or 100.0
    gross = usual + losses.mean()
    if lower is None:
        lower = 0.0 if upper is None else upper - gross
    upper = lower + gross if upper is None else upper
    if losses.max() >= upper - lower:
        raise InputError("no_head_left", loss=losses.max(), head=upper - lower)
    return float(upper), float(lower)


def _fault(config: WaterwayConfig, waterway: Waterway, name: str, size: float | str, samples: int) -> Fault:
    """A size is a number in the parameter's unit or a per cent of normal, with @N to start at sample N."""
    try:
        parameter = waterway.parameters[waterway.names.index(config.parameter(name))]
    except ValueError as error:
        raise InputError("bad_value", file=config.name, key="the fault", cause=error) from None
    number, _, start = str(size).partition("@")
    found, start = NUMBER_WITH_UNIT.fullmatch(number.strip()), start.strip() or "0"
    allowed = ("", "%") if parameter.normal and parameter.kind != "bias" else ("", parameter.unit)
    if not found or found[2] not in allowed or not start.isdecimal() or int(start) >= samples:
        raise InputError("bad_fault", name=name, size=size)
    change = float(found[1]) * (parameter.normal / 100 if found[2] == "%" and parameter.kind != "bias" else 1)
    if not (np.isfinite(change) and is_possible(name, parameter.normal + change)):
        raise InputError("impossible_value", name=name, value=parameter.normal + change)
    return Fault(name, change, int(start))
