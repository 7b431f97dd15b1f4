"""Reads the healthy part of a log. A row needs every input, and may lack outputs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.outliers import wild_values
from hydroml.intake.times.clock import GAP, usual_step
from hydroml.journal import note
from hydroml.studies.logs import TIME, without_frozen
from hydroml.studies.normal_behaviour.config import NormalBehaviourConfig

FEWEST_ROWS = 100


def kelvins(unit: str | None) -> float:
    """In one degree of `unit`, or 0 if it is no temperature."""
    try:
        return float(np.diff(units.convert(np.array([0.0, 1.0]), unit or "", "K"))[0]) if unit else 0.0
    except (ValueError, TypeError):
        return 0.0


def longest_step(seconds: Array) -> float:
    """A longer step is a gap. A logger may have a slow rate beside its usual one."""
    return max(GAP * usual_step(seconds), 2 * float(np.quantile(np.diff(seconds), 0.95)))


def _healthy(config: NormalBehaviourConfig, data: Dataset) -> Mask:
    clock, rows = data.clocks[TIME], np.ones(len(data), dtype=bool)
    for end, inside in zip(config.healthy, (np.greater_equal, np.less), strict=True):
        if end is None:
            continue
        if isinstance(end, str) != clock.dated:
            raise InputError(
                "healthy_kind", file=data.label, given=end, first=clock.text(data.values[TIME][0])
            )
        if not isinstance(end, str):
            rows &= inside(data.values[TIME], end * clock.scale)
        elif (moment := pd.Timestamp(end)).tz and clock.known:
            rows &= inside(data.values[TIME], moment.timestamp())
        else:
            rows &= inside(clock.axis(data.values[TIME]), moment.tz_localize(None).to_datetime64())
    return rows


def load(config: NormalBehaviourConfig) -> Dataset:
    wants = {name: Want(column) for name, column in config.inputs.items()}
    wants |= {name: Want(column, gaps=True, sparse=True) for name, column in config.outputs.items()}
    wants[TIME] = Want(config.time, kind="time")
    data = read_dataset(config.data, wants, config.filters).in_time_order(TIME)
    data = data.take(_healthy(config, data))
    if len(data) < FEWEST_ROWS:
        raise InputError("too_few_healthy", file=data.label, count=len(data), needed=FEWEST_ROWS)
    if not np.ptp(data.values[TIME]):
        raise InputError("constant", file=data.label, name=config.time.column, value=data.values[TIME][0])
    sound = {}
    for name in *config.inputs, *config.outputs:
        values = sound[name] = without_frozen(data, name)
        if len(known := np.flatnonzero(np.isfinite(values))) < FEWEST_ROWS:
            raise InputError(
                "too_few_values", file=data.label, name=name, count=len(known), needed=FEWEST_ROWS
            )
        if len(wild := known[wild_values(values[known])]):
            note("wild_rows", file=data.label, name=name, count=len(wild), value=values[wild[0]])
            values[wild] = np.nan
        if (largest := np.nanmax(np.abs(values))) > 1e15:
            raise InputError("huge_values", file=data.label, name=name, value=largest)
        if name in config.outputs and np.nanmin(values) == np.nanmax(values):
            raise InputError("constant", file=data.label, name=name, value=np.nanmax(values))
    data = replace(data, values=data.values | sound)
    data = data.take(np.isfinite(data.matrix(config.inputs).sum(axis=1)))
    for name in config.outputs:
        # Each must be known in several blocks of time, or no fold could both learn and test it.
        if sum(np.isfinite(block).sum() >= 10 for block in np.array_split(data.values[name], 5)) < 3:
            raise InputError("output_too_short", file=data.label, name=name)
    return data


def in_parents_units(config: NormalBehaviourConfig, data: Dataset) -> Dataset:
    """An adapted model keeps the units of the one that it starts from."""
    if not config.parent:
        return data
    values, found = dict(data.values), dict(data.units)
    for name in *config.inputs, *config.outputs:
        ours, theirs = data.units[name], config.parent.ports[name].unit
        if ours != theirs:
            try:
                values[name], found[name] = units.convert(values[name], ours or "?", theirs or "?"), theirs
            except ValueError:
                ours, theirs = ours or "no unit", theirs or "no unit"
                raise InputError(
                    "parent_unit", name=config.start_from, key=name, theirs=theirs, ours=ours
                ) from None
            note("converted", file=data.label, column=data.columns[name].column, unit=ours, target=theirs)
    return replace(data, values=values, units=found)
