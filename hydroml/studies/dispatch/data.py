"""Reads a plant's log: its head, and each unit's discharge and power."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.journal import note
from hydroml.physics.water import hydraulic_power
from hydroml.studies.dispatch.config import DispatchConfig
from hydroml.studies.logs import TIME

HEAD, TAILWATER = "gross_head", "tailwater"
UNITS = {"discharge": "m^3/s", "power": "MW", "opening": None, "available": None}
FEWEST_ROWS = 50
AT_REST = 0.02  # of a unit's highest power
POSSIBLE = 0.1, 1.1  # a row's efficiency, with room for its meters' errors
USUAL = 0.4, 1.02  # a unit's median one
GUESSED = 0.9  # the efficiency of a unit whose discharge is not logged, for its penstock's loss alone


def water_power(head: Any, discharge: Any) -> Any:
    """In MW."""
    return hydraulic_power(head, discharge) / 1e6


def incidence(config: DispatchConfig) -> tuple[Array, Array]:
    """[conduits, units]: 1 where the unit draws through the conduit. And each conduit's k."""
    conduits = [own for own in config.penstocks if own.loss]
    drawn = [[float(name in own.units) for name in config.units] for own in conduits]
    return np.reshape(drawn, (len(conduits), len(config.units))), np.array([own.loss for own in conduits])


def net_heads(drawn: Array, losses: Array, gross: Array, discharges: Array) -> Array:
    """[rows, units]. NaN where a discharge through the unit's conduits is unknown."""
    heads = gross[:, None] - (losses * (np.nan_to_num(discharges) @ drawn.T) ** 2) @ drawn
    return np.where(np.isnan(discharges) @ drawn.T @ drawn > 0, np.nan, heads)


@dataclass(frozen=True)
class PlantLog(Dataset):
    def each(self, config: DispatchConfig, quantity: str, absent: float = np.nan) -> Array:
        """[rows, units]"""
        blank = np.full(len(self), absent)
        return np.column_stack([self.values.get(f"{quantity}_{name}", blank) for name in config.units])

    def running(self, config: DispatchConfig) -> Mask:
        shown = np.nan_to_num(self.each(config, "power", 0))
        for k, name in enumerate(config.units):
            if f"power_{name}" not in self.values:
                shown[:, k] = np.nan_to_num(self.values.get(f"discharge_{name}", 0))
        return shown > AT_REST * np.quantile(shown, 0.999, axis=0).clip(0)

    def discharges(self, config: DispatchConfig) -> Array:
        """Guessed from the power where a unit has no such column."""
        guess = self.each(config, "power", 0) / (GUESSED * water_power(self.values[HEAD], 1.0))[:, None]
        logged = [f"discharge_{name}" in self.values for name in config.units]
        return np.where(logged, self.each(config, "discharge"), guess).clip(0)

    def of_unit(self, config: DispatchConfig, name: str) -> tuple[Array, Array, Mask]:
        """Its discharge and net head [rows, 2], its power, and the sound rows in which it ran."""
        k, flows = list(config.units).index(name), self.discharges(config)
        points = np.column_stack([flows[:, k], net_heads(*incidence(config), self.values[HEAD], flows)[:, k]])
        power = self.each(config, "power")[:, k]
        with np.errstate(all="ignore"):
            efficiency = power / water_power(points[:, 1], points[:, 0])
        return (
            points,
            power,
            self.running(config)[:, k] & (efficiency > POSSIBLE[0]) & (efficiency < POSSIBLE[1]),
        )


def _check_unit(config: DispatchConfig, log: PlantLog, name: str) -> None:
    points, power, sound = log.of_unit(config, name)
    ran = log.running(config)[:, list(config.units).index(name)] & np.isfinite(points).all(axis=1)
    if ran.any() and (lowest := points[ran, 1].min()) <= 0:
        raise InputError("no_net_head", file=log.label, unit=name, head=lowest)
    usual = np.median(power[ran] / water_power(*points[ran].T[::-1]).clip(1e-9)) if ran.any() else USUAL[1]
    if not USUAL[0] <= usual <= USUAL[1]:
        raise InputError("odd_efficiency", file=log.label, unit=name, efficiency=100 * usual)
    if count := int((ran & ~sound).sum()):
        note("impossible_efficiency", file=log.label, unit=name, count=count)
    if name not in config.learned:
        return
    if sound.sum() < FEWEST_ROWS:
        raise InputError("unit_seldom_ran", file=log.label, unit=name, count=sound.sum(), needed=FEWEST_ROWS)
    if np.ptp(np.quantile(points[sound, 0], [0.005, 0.995])) < 0.03 * np.median(points[sound, 0]):
        raise InputError("one_load", file=log.label, unit=name)


def read_log(config: DispatchConfig) -> PlantLog:
    levels = {HEAD: config.gross_head, "headwater": config.headwater, TAILWATER: config.tailwater}
    wants = {TIME: Want(config.time, kind="time")} if config.time else {}
    wants |= {name: Want(column, "m") for name, column in levels.items() if column}
    for name, unit in config.units.items():
        for key, target in UNITS.items():
            if column := getattr(unit, key):
                wants[f"{key}_{name}"] = Want(column, target, gaps=True, sparse=True)
    data = read_dataset(config.data or [], wants, config.filters)
    data = data.in_time_order(TIME) if config.time else data
    values = dict(data.values)
    if config.headwater:
        values[HEAD] = values["headwater"] - values[TAILWATER]
    log = replace(PlantLog(**vars(data)), values=values, units=data.units | {HEAD: "m"})
    if (usual := float(np.median(values[HEAD]))) <= 0:
        raise InputError("no_gross_head", file=log.label, head=usual)
    if (odd := (values[HEAD] < usual / 3) | (values[HEAD] > 2 * usual)).any():
        note("odd_heads", file=log.label, count=int(odd.sum()), head=usual)
        log = log.take(~odd)
    return log


def load(config: DispatchConfig) -> PlantLog:
    if not config.data:
        return PlantLog({HEAD: np.empty(0)}, {HEAD: "m"}, {}, [], config.name)
    log = read_log(config)
    for name, unit in config.units.items():
        if unit.discharge and unit.power:
            _check_unit(config, log, name)
    return log
