"""The unit of a record's axis."""

from pathlib import Path

import numpy as np

from hydroml.errors import InputError
from hydroml.intake import units

ORDERS = ("order", "orders", "ord", "x", "nx", "ordnung")


def size_of(unit: str, target: str) -> float | None:
    """None if it is no unit of that quantity."""
    try:
        return float(units.convert(np.ones(1), unit, target)[0])
    except ValueError:
        return None


def seconds_in(unit: str, channel: str, path: Path) -> float:
    """An axis without a unit is in seconds."""
    if (size := 1.0 if unit.lower() in ("", "none", "time") else size_of(unit, "s")) is None:
        raise InputError("axis_unit", file=path, channel=channel, unit=unit)
    return size
