"""Reads the log, and keeps what shows the running machine in health. Importing this costs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Dataset, Want, dataset_of, tables_for
from hydroml.intake.spec import Column
from hydroml.intake.tables.files import expand, read_table
from hydroml.intake.times.clock import Clock
from hydroml.journal import note
from hydroml.learners.training.folds import FOLDS, block_folds
from hydroml.studies.logs import TIME, without_frozen
from hydroml.studies.surfaces.checks import check_points
from hydroml.studies.vibration_map import masks
from hydroml.studies.vibration_map.band_levels import Meter
from hydroml.studies.vibration_map.config import VibrationMapConfig, check_names

FEWEST_ROWS = 40
STANDSTILL = "(standstill)"
# An input that varies by less than this share of itself, such as a synchronous speed, is no axis of the map.
STEADY = 0.002


@dataclass(frozen=True, kw_only=True)
class Levels(Dataset):
    """Rows of the running machine, in order of time. A level that failed a check is NaN."""

    indicators: Sequence[str]
    axes: Sequence[str]  # the inputs that vary
    checks: dict[str, Any]  # what each check took out
    rest: masks.Rest | None
    card: dict[str, Any] = field(default_factory=dict)  # how the indicators were measured

    def within(self, period: Sequence[float | str | None]) -> Mask:
        """From its first moment, and up to but not including its second."""
        clock = self.clocks[TIME]
        if any(end is not None and isinstance(end, str) != clock.dated for end in period):
            raise InputError("period_kind", file=self.label, example=clock.text(self.values[TIME][0]))
        axis = clock.axis(self.values[TIME])
        start, stop = (np.datetime64(end) if isinstance(end, str) else end for end in period)
        inside = np.ones(len(self), dtype=bool)
        return inside & (start is None or axis >= start) & (stop is None or axis < stop)


def load(config: VibrationMapConfig) -> Levels:
    read, indicators, card = _read(config)
    if unknown := [name for name in config.limits if name not in indicators]:
        raise InputError("limits_of_what", names=quoted(unknown), indicators=quoted(indicators))
    checks: dict[str, Any] = {"rows": len(read)}
    data = _in_range(read, list(config.inputs), indicators, checks)
    data, rest = _running(config, data, indicators, checks)
    sound = {name: without_frozen(data, name) for name in [*config.inputs, *indicators]}
    checks["frozen"] = {name: _lost(data.values[name], values) for name, values in sound.items()}
    data = replace(data, values=data.values | sound)
    data = _with_inputs(data, list(config.inputs))
    axes = _varying(data, list(config.inputs))
    _check_enough(data, axes, indicators)
    levels = Levels(**vars(data), indicators=indicators, axes=axes, checks=checks, rest=rest, card=card)
    periods = [_period(levels, key, period) for key, period in config.periods or ()]
    _mark_outliers(levels, periods or [np.ones(len(levels), dtype=bool)])
    return levels


def _period(data: Levels, key: str, period: Sequence[float | str | None]) -> Mask:
    rows = data.within(period)
    if (count := int(rows.sum())) < FEWEST_ROWS:
        first, last = map(data.clocks[TIME].text, data.values[TIME][[0, -1]])
        raise InputError("short_period", key=key, count=count, needed=FEWEST_ROWS, first=first, last=last)
    _check_enough(replace(data.take(rows), label=f"{data.label} (periods.{key})"), data.axes, data.indicators)
    return rows


def _mark_outliers(data: Levels, periods: Sequence[Mask]) -> None:
    """Within each period, since a machine that has changed is no outlier."""
    points, levels = data.matrix(data.axes), data.matrix(data.indicators)
    wild = np.zeros(levels.shape, dtype=bool)
    for rows in periods:
        wild[rows] |= masks.outliers(points[rows], levels[rows])
    data.checks["outliers"] = dict(zip(data.indicators, wild.sum(axis=0).tolist(), strict=True))
    for name, rows in zip(data.indicators, wild.T, strict=True):
        if rows.any():
            values = data.values[name]
            note("outliers", file=data.label, name=name, count=int(rows.sum()), value=values[rows][0])
            data.values[name] = np.where(rows, np.nan, values)


def _read(config: VibrationMapConfig) -> tuple[Dataset, list[str], dict[str, Any]]:
    wants = {
        name: Want(column, keeps_markers=True) for name, column in (config.inputs | config.outputs).items()
    }
    if config.time:
        wants[TIME] = Want(config.time, kind="time")
    if config.standstill and config.standstill.column not in config.inputs:
        wants[STANDSTILL] = Want(Column(column=config.standstill.column))
    # The columns of spectra or files are not known yet, so such a log is read as it stands.
    hints = [want.column.column for want in wants.values()] + list(config.filters)
    tables = (
        [read_table(source, hints) for source in expand(config.data)]
        if config.measures
        else list(tables_for(config.data, wants, config.filters))
    )
    indicators, card = list(config.outputs), {}
    if config.measures:
        meter = Meter(config)
        tables = [meter.extended(table) for table in tables]
        # One that `outputs` names has the user's name for it.
        named = {column.column for column in config.outputs.values()}
        more = [name for name in meter.names if name not in named]
        wants |= {name: Want(Column(column=name)) for name in more}
        indicators, card = indicators + more, meter.as_card()
        try:
            check_names(config.inputs, indicators)
        except ValueError as error:
            raise InputError("bad_value", file=tables[0].label, key="channels", cause=error) from None
    data = dataset_of(tables, wants, config.filters)
    if config.time:
        return data.in_time_order(TIME), indicators, card
    note("rows_as_time", file=data.label)
    rows = {TIME: np.arange(len(data), dtype=np.float64)}
    counted = replace(
        data, values=data.values | rows, units=data.units | {TIME: None}, clocks={TIME: Clock()}
    )
    return counted, indicators, card


def _with_inputs(data: Dataset, inputs: list[str]) -> Dataset:
    return data.take(np.flatnonzero(np.isfinite(data.matrix(inputs)).all(axis=1)))


def _lost(before: Array, after: Array) -> int:
    return int(np.isnan(after).sum() - np.isnan(before).sum())


def _in_range(data: Dataset, inputs: list[str], indicators: list[str], checks: dict[str, Any]) -> Dataset:
    values, checks["out_of_range"] = dict(data.values), {}
    for name in inputs + indicators:
        column, is_level = values[name], name in indicators
        negative = (column < 0) & ~np.isin(column, masks.MARKERS)
        if is_level and (negative.mean() > 0.5 or (data.units[name] or "").lower().startswith("db")):
            raise InputError("not_a_level", file=data.label, name=name)
        wrong = masks.out_of_range(column, is_level)
        checks["out_of_range"][name] = int(wrong.sum())
        if wrong.any():
            note("out_of_range", file=data.label, name=name, count=int(wrong.sum()), value=column[wrong][0])
            values[name] = np.where(wrong, np.nan, column)
    data = replace(data, values=values)
    return _with_inputs(data, inputs)


def _running(
    config: VibrationMapConfig, data: Dataset, indicators: list[str], checks: dict[str, Any]
) -> tuple[Dataset, masks.Rest | None]:
    rest: masks.Rest | None
    if rule := config.standstill:
        rest = masks.Rest(rule.column if rule.column in config.inputs else STANDSTILL, rule.below, {})
    else:
        inputs, levels = (
            {name: data.values[name] for name in names} for names in (config.inputs, indicators)
        )
        rest = masks.Rest.found(inputs, levels)
    standing = rest.standing(data.values) if rest else np.zeros(len(data), dtype=bool)
    checks["standstill"] = int(standing.sum())
    if rest and standing.any():
        header = data.columns[rest.name].column
        note("standstill", file=data.label, count=int(standing.sum()), column=header, below=rest.below)
    data = data.take(~standing)
    for name in indicators:
        column = data.values[name]
        # A coarse logger may round a small level to 0, but not one that is many of its steps high.
        shown = column[column > 0]
        if len(shown) and (dead := column == 0).any() and len(np.unique(shown[shown < np.median(shown)])) > 8:
            note("dead_sensor", file=data.label, name=name, count=int(dead.sum()))
            checks["out_of_range"][name] += int(dead.sum())
            data.values[name] = np.where(dead, np.nan, column)
    return data, rest


def _varying(data: Dataset, inputs: list[str]) -> list[str]:
    if len(data) < FEWEST_ROWS:
        raise InputError("short_log", file=data.label, name=inputs[0], count=len(data), needed=FEWEST_ROWS)
    axes = []
    for name in inputs:
        values = data.values[name]
        if np.ptp(values) > STEADY * np.abs(values).max():
            axes.append(name)
        else:
            note("steady_input", file=data.label, name=name, value=np.median(values))
    if not axes:
        raise InputError("constant", file=data.label, name=inputs[0], value=data.values[inputs[0]][0])
    return axes


def _check_enough(data: Dataset, axes: Sequence[str], indicators: Sequence[str]) -> None:
    check_points(data, axes, [])
    for name in indicators:
        values = data.values[name][np.isfinite(data.values[name])]
        if len(values) < FEWEST_ROWS:
            raise InputError("short_log", file=data.label, name=name, count=len(values), needed=FEWEST_ROWS)
        if not np.ptp(values):
            raise InputError("constant", file=data.label, name=name, value=values[0])
        in_blocks = np.bincount(block_folds(len(data), FOLDS), np.isfinite(data.values[name]))
        if len(values) - in_blocks.max() < FEWEST_ROWS / 2:
            raise InputError("one_block_only", file=data.label, name=name)
