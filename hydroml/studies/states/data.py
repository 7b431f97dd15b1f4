"""Reads the rows of healthy running, without wild values and frozen sensors."""

from dataclasses import replace

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.outliers import wild_values
from hydroml.journal import note
from hydroml.studies.logs import TIME, without_frozen
from hydroml.studies.states.config import StatesConfig

FEWEST_ROWS = 40


def load(config: StatesConfig) -> Dataset:
    """Without a time, the rows are taken in the order of the file and counted from 0."""
    wants = {name: Want(column) for name, column in config.inputs.items()}
    if config.time:
        wants[TIME] = Want(config.time, kind="time")
    data = read_dataset(config.data, wants, config.filters)
    if config.time:
        data = data.in_time_order(TIME)
    else:
        rows = np.arange(len(data), dtype=np.float64)
        data = replace(data, values=data.values | {TIME: rows}, units=data.units | {TIME: None})
    sound = np.ones(len(data), dtype=bool)
    for name in config.inputs:
        values = data.values[name]
        if (wild := wild_values(values)).any():
            note("wild_rows", file=data.label, name=name, count=int(wild.sum()), value=values[wild][0])
        if (largest := np.abs(values[~wild]).max()) > 1e30:
            raise InputError("huge_values", file=data.label, name=name, value=largest)
        sound &= ~wild & np.isfinite(without_frozen(data, name))
    data = data.take(sound)
    if len(data) < (needed := max(FEWEST_ROWS, 2 * len(config.inputs))):
        raise InputError("too_few_healthy", file=data.label, count=len(data), needed=needed)
    if not np.ptp(data.matrix(config.inputs), axis=0).any():
        first = next(iter(config.inputs))
        raise InputError("constant", file=data.label, name=first, value=data.values[first][0])
    if (len(data) + 1) * config.false_alarm_rate < 1:
        note("rate_too_fine", count=len(data), rate=100 * config.false_alarm_rate, finest=100 / len(data))
    return data
