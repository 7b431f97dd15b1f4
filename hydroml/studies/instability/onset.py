"""Finds the onset of a surge in the swing of the power."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.dataset import measured
from hydroml.intake.recordings.recording import Recording, pick
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import runs
from hydroml.signals.soundness import LARGEST
from hydroml.studies.instability.config import Power

FEWEST_ROWS = 8  # of a table, to hold a swing


def _swings(windows: Array) -> tuple[Array, Array]:
    """The peak-to-peak value and the mean of each row. A steady change of load is no swing."""
    windows = np.where(np.abs(windows) < LARGEST, windows, np.nan)
    line = np.linspace(-1, 1, windows.shape[1])
    level = windows - np.outer(windows @ line / (line @ line), line)
    return np.minimum(np.ptp(windows, axis=1), np.ptp(level, axis=1)), windows.mean(axis=1)


def _first(time: Array, swing: Array, mean: Array, window: float, power: Power, file: Path) -> float | None:
    """The end of the first window of a swing that lasts. A spike or a step has left within two windows."""
    known = np.isfinite(swing) & np.isfinite(mean)
    if not swing[known].any():
        raise InputError("power_is_dead", file=file, channel=power.channel)
    size = np.abs(mean)
    if not power.rated and size[known].max() < np.median(swing[known]):
        raise InputError("power_without_mean", file=file, channel=power.channel)
    # Near standstill, any noise is a large share of the power.
    loaded = bool(power.rated) | (size > size[known].max() / 2)
    for span in runs(loaded & (swing >= power.swing * (power.rated or size))):
        if time[span][-1] - time[span][0] >= 2 * window or span.stop == len(time):
            return float(time[span.start])
    return None


def onset_in_recording(recording: Recording, power: Power, size: int, hop: int) -> float | None:
    channel = pick(dict(zip(recording.names, recording.channels, strict=True)), power.channel, recording.path)
    batches = replace(recording, channels=[channel]).windows(size, hop)
    parts = [(time, *_swings(windows[:, 0])) for time, windows in batches]
    time, swing, mean = map(np.concatenate, zip(*parts, strict=True))
    return _first(time, swing, mean, size / recording.sample_rate, power, recording.path)


def onset_in_table(table: Table, rows: np.ndarray, time: Array, power: Power, window: float) -> float | None:
    """From the indicators POWER.p2p and POWER.mean, or else from a column of the power itself."""

    def column(name: str) -> Array:
        return measured(table, table.require(name, "power"), None)[0][rows]

    if table.find(f"{power.channel}.p2p"):
        mean = np.full(len(time), power.rated) if power.rated else column(f"{power.channel}.mean")
        return _first(time, column(f"{power.channel}.p2p"), mean, window, power, table.source.file)
    step = float(np.median(np.diff(time)))
    size = min(max(FEWEST_ROWS, round(window / step)), len(time))
    windows = np.lib.stride_tricks.sliding_window_view(column(power.channel), size)
    return _first(time[size - 1 :], *_swings(windows), size * step, power, table.source.file)
