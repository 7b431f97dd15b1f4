"""The rope's frequency and the first eigenfrequency, from the recordings that a table of tests names."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Dataset
from hydroml.intake.recordings.recording import open_recording
from hydroml.journal import note, progress
from hydroml.signals import cone
from hydroml.studies.resonance.config import Sensors
from hydroml.studies.waveforms.windows import path_in

# A sensor that swings less than this share of the others' swing is dead, or in another unit.
DEAD = 0.2


@dataclass(frozen=True)
class Heard:
    row: int
    spectra: cone.ConeSpectra
    synchronous: float  # RMS, in the recording's unit
    convective: float
    unit: str | None


def listen(data: Dataset, setup: Sensors, speeds: Array, part_load: Mask | None) -> list[Heard]:
    """Fills the gaps in `data`. Without `part_load`, a test is at part load if it shows a rope."""
    heard, values = [], data.values
    ropeless, modeless = [], []
    for row, name in enumerate(values["recording"]):
        progress("Reading recordings", row + 1, len(data))
        if not (isinstance(name, str) and name):
            continue
        path = _beside(data.files, name)
        if not (found := _heard(row, path, setup, speeds[row])):
            continue
        heard.append(found)
        rope = found.spectra.rope_frequency()
        swirling = rope is not None if part_load is None else part_load[row]
        if swirling and np.isnan(values["rope_frequency"][row]):
            values["rope_frequency"][row] = rope or np.nan
            ropeless += [path.name] * (rope is None)
        if np.isnan(values["eigenfrequency"][row]):
            if not (peak := found.spectra.first_mode(setup.search, swirling)):
                modeless.append(path.name)
                continue
            values["eigenfrequency"][row] = peak.frequency
            if "damping" in values and np.isnan(values["damping"][row]):
                values["damping"][row] = peak.damping
    for name, files in ("rope_frequency", ropeless), ("eigenfrequency", modeless):
        if files:
            note("nothing_heard", file=data.label, name=name, count=len(files), files=quoted(files, 6))
    return heard


def _beside(tables: list[Path], name: str) -> Path:
    paths = [path_in(table, name) for table in tables]
    found = {path.resolve() for path in paths if path.exists()}
    if len(found) > 1:
        raise InputError(
            "which_recording", name=name, folders=quoted(sorted({t.parent.name for t in tables}))
        )
    return next((path for path in paths if path.exists()), paths[0])


def _heard(row: int, path: Path, setup: Sensors, speed: float) -> Heard | None:
    recording = open_recording(path, setup.sensors or (), sample_rate=setup.sample_rate)
    names, unit = recording.names, recording.units[0]
    if not setup.sensors and len(names) != 4:
        raise InputError("which_sensors", file=path, channels=quoted(names))
    if unit and set(recording.units) != {unit}:
        recording = open_recording(
            path, names, sample_rate=setup.sample_rate, units=dict.fromkeys(names, unit)
        )
    rate, pressures = recording.sample_rate, recording.read()
    if rate < 2.5 * max(setup.search[1], cone.ROPE_BAND[1]) * speed:
        raise InputError("cone_sampled_slowly", file=path, rate=rate, speed=speed, top=setup.search[1])
    breaks = np.flatnonzero(np.concatenate([[True], ~np.isfinite(pressures).all(axis=0), [True]]))
    longest = np.diff(breaks).argmax()
    pressures = pressures[:, breaks[longest] : breaks[longest + 1] - 1]
    seconds = pressures.shape[1] / rate
    if seconds * speed < cone.FEWEST_TURNS:
        note("cone_recording_short", file=path, seconds=seconds, needed=cone.FEWEST_TURNS / speed)
        return None
    if len(breaks) > 2:
        note("cone_recording_broken", file=path, seconds=seconds)
    swings = pressures.std(axis=1)
    if swings.min() <= DEAD * swings.max() or not np.ptp(pressures, axis=1).all():
        note("cone_sensor_dead", file=path, sensor=names[swings.argmin()], other=names[swings.argmax()])
        return None
    synchronous, convective = cone.split(pressures)
    spectra = cone.ConeSpectra.of(pressures, rate, speed)
    return Heard(row, spectra, float(synchronous.std()), float(convective.std()), unit)
