"""A map's regions to avoid, as loads against the head."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.units import convert
from hydroml.studies.load_zones import DISCHARGE, OPENING, POWER, LoadZone
from hydroml.studies.vibration_map.model import Maps
from hydroml.studies.vibration_map.regions import Grid

# Each quantity's unit, and the words by which an input that has none is known.
QUANTITIES = {
    POWER: ("MW", r"^(active.?)?power$|^mw$"),
    DISCHARGE: ("m^3/s", r"^discharge$|^flow$"),
    OPENING: (None, r"opening|gate|vane|needle"),
    "head": ("m", r"head"),
}


def _axis(quantity: str, grid: Grid, units: Mapping[str, str | None]) -> tuple[int, Array] | None:
    """The input that holds the quantity, and its ticks in the quantity's unit."""
    unit, words = QUANTITIES[quantity]
    for k, name in enumerate(grid.names):
        named, own = re.search(words, name.lower()), units[name]
        if named and not (own and unit):
            return k, grid.ticks[k]
        # Apparent and reactive power convert to MW too, and a length need not be a head.
        if own and unit and "va" not in own.lower() and (named or quantity != "head"):
            try:
                return k, convert(grid.ticks[k], own, unit)
            except (InputError, ValueError):
                continue
    return None


def load_zones(
    maps: Maps, grid: Grid, units: Mapping[str, str | None], limits: Mapping[str, float]
) -> Sequence[LoadZone] | None:
    """Where each indicator passes its limit, at any value of the other inputs. None if no input is a load."""
    load = next((own for own in (POWER, DISCHARGE, OPENING) if _axis(own, grid, units)), None)
    if load is None or (along := _axis(load, grid, units)) is None:
        return None
    across = _axis("head", grid, units)
    kept = [along[0], across[0]] if across else [along[0]]
    head, loads = np.meshgrid(across[1] if across else [0.0, 1.0], along[1])
    inside, zones = maps.region.contains(grid.nodes), []
    for own in (own for own in maps.indicators if own.name in limits):
        excess = np.where(inside, own.level(grid.nodes) - limits[own.name], -np.inf).reshape(grid.shape)
        worst = (
            np.moveaxis(excess, kept, range(len(kept))).reshape(*[len(loads)] * len(kept), -1).max(axis=-1)
        )
        depth = np.broadcast_to(worst.reshape(len(loads), -1), loads.shape)
        gross = bool(across and "gross" in grid.names[across[0]].lower())
        zone = LoadZone.from_grid(own.name, head, loads, depth, np.isfinite(depth), load=load, gross=gross)
        zones.append(zone if across else replace(zone, heads=(0, 1)))
    return zones
