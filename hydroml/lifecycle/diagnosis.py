"""A waterway outside a run: a diagnosis on a stream, new normal values, and simulated logs."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from hydroml.errors import InputError, Message
from hydroml.intake import limits
from hydroml.intake.dataset import Dataset
from hydroml.intake.spec import Column
from hydroml.intake.stream import LABEL, SampleReader
from hydroml.intake.study_edits import with_entries
from hydroml.intake.text import decode
from hydroml.journal import capture_notes, note, unheard
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.run import linked, recorded
from hydroml.lifecycle.workspace import PathLike, Workspace, write_output
from hydroml.studies.study_file import StudyFile, open_study
from hydroml.studies.waterway import load
from hydroml.studies.waterway.config import WaterwayConfig, factor
from hydroml.studies.waterway.diagnosis import Diagnosis
from hydroml.studies.waterway.model import constant_inflows, waterway_of
from hydroml.studies.waterway.simulation import simulated

LOOK = 10  # steady samples between two tests of convergence


def _opened(
    file: PathLike, overrides: Mapping[str, Any] | None, workspace: Workspace
) -> tuple[StudyFile, WaterwayConfig]:
    opened = linked(open_study(Path(file), overrides), workspace)
    if not isinstance(opened.config, WaterwayConfig):
        raise InputError("not_a_waterway", file=file, study=opened.config.study)
    return opened, opened.config


class Diagnoser:
    """Diagnoses a waterway from samples that are given one at a time, in bounded memory.

    Parameters
    ----------
    file
        A `waterway` study file.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Examples
    --------
    >>> diagnoser = hydroml.Diagnoser("waterway.yaml")
    >>> diagnoser.update({"H1": 412.3, "Q1": 27.1})
    >>> diagnoser.leader, diagnoser.converged
    """

    def __init__(
        self, file: PathLike, *, overrides: Mapping[str, Any] | None = None, workspace: PathLike | None = None
    ) -> None:
        self._workspace, self._remarks = Workspace.at(workspace), list[Message]()
        with self._noting():
            self._opened, config = _opened(file, overrides, self._workspace)
            self._diagnosis = Diagnosis(config, waterway_of(config), LABEL)
        brooks = {k: section.inflow for k, section in enumerate(config.plant.tunnel) if section.inflow.column}
        columns = [Column(column=name, unit=sensor.own_unit) for name, sensor in config.sensors.items()]
        columns += [Column(column=str(brook.column), unit=brook.unit) for brook in brooks.values()]
        self._brooks = {k: factor(brook.unit, "m^3/s") for k, brook in brooks.items()}
        self._reader = SampleReader(
            columns, config.time, config.filters, config.data[0] if config.data else None
        )
        self._count = self._skipped = self._looked = 0
        self._converged = False

    @contextmanager
    def _noting(self) -> Iterator[None]:
        with capture_notes() as remarks:
            yield
        self._remarks += remarks

    def update(self, sample: Mapping[str, Any]) -> None:
        """Takes one sample: a mapping from the log's headers to readings. None or NaN is no reading."""
        diagnosis, config = self._diagnosis, self._diagnosis.config
        with self._noting():
            read = self._reader.read(sample)
        self._count += 1
        if read is None:
            self._skipped += 1
            return
        (time, values), sensors, inflows = read, len(config.sensors), constant_inflows(config)
        inflows[list(self._brooks)] = values[sensors:] * list(self._brooks.values())
        diagnosis.clock = self._reader.clock or diagnosis.clock
        diagnosis.push(
            (self._count - 1) * config.interval if time is None else time, values[:sensors], inflows
        )

    @property
    def leader(self) -> str | None:
        """The most likely hypothesis so far; None until the plant has been steady."""
        tracker = self._diagnosis.tracker
        return tracker.hypotheses.names[tracker.leader] if tracker.taken else None

    @property
    def converged(self) -> bool:
        """Whether more samples are unlikely to change the answer. Cheap enough to ask after each one."""
        if (taken := self._diagnosis.tracker.taken) >= self._looked + LOOK:
            self._looked, self._converged = taken, self._diagnosis.verdict.converged
        return self._converged

    def results(self) -> dict[str, Any]:
        """The diagnosis so far, with the keys of a run's `results`. It lags by a few samples."""
        return self._diagnosis.results()

    def finish(self) -> RunResult:
        """Takes the samples that were still held back, and stores the diagnosis as a run with its report."""
        from hydroml.studies.waterway.report import outcome

        with capture_notes() as remarks:
            if self._skipped:
                note("samples_skipped", count=self._skipped)
            self._diagnosis.close()
            found = outcome(self._diagnosis)
        nothing = Dataset({}, {}, {}, [], LABEL)
        return recorded(self._opened, nothing, found, self._workspace, [*self._remarks, *remarks])


def calibrate(
    file: PathLike,
    *,
    accept: str | None = None,
    write: bool = True,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
) -> dict[str, dict[str, Any]]:
    """Finds a waterway's normal values from its log, which is taken as healthy.

    The values go under `normal` in the study file. Nothing else in that file changes.

    Parameters
    ----------
    file
        A `waterway` study file.
    accept
        The name of a confirmed hypothesis. Only its parameters then move.
    write
        If false, the study file is left as it is.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    Each parameter's `value`, `std`, `was` and `unit`.

    Examples
    --------
    >>> hydroml.calibrate("waterway.yaml", accept="trashrack.loss")
    """
    from hydroml.studies.waterway.calibration import accepted, calibrated

    with capture_notes():
        opened, config = _opened(file, overrides, Workspace.at(workspace))
        data = load(config)
        found = calibrated(config, data) if accept is None else accepted(config, data, accept)
    if write:
        _write_normal(opened.path.resolve(), {name: float(entry["value"]) for name, entry in found.items()})
    return found


def _write_normal(path: Path, values: Mapping[str, float]) -> None:
    with unheard():
        text = decode(limits.read_bytes(path, limits.STUDY_BYTES), path)
    if (edited := with_entries(text, "normal", values)) is None:
        raise InputError(
            "cannot_edit", file=path, entries=", ".join(f'"{k}": {v}' for k, v in values.items())
        )
    backup = write_output(path.with_name(f"{path.name}.bak"), path.read_bytes())
    shutil.copymode(path, backup)
    shutil.copymode(backup, write_output(path, edited.encode()))
    note("normal_written", file=path, backup=backup.name)


def simulate_log(
    file: PathLike,
    *,
    faults: Mapping[str, float | str] | None = None,
    loads: Sequence[Sequence[float]] | None = None,
    samples: int = 600,
    noise: float = 1.0,
    surge: float = 0.0,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
) -> pd.DataFrame:
    """Simulates a log of the plant that a waterway study file describes.

    Parameters
    ----------
    file
        A `waterway` study file.
    faults
        Each parameter's change in its own unit, or as text such as `"10%"`. `"0.3@200"` starts at sample 200.
    loads
        Each holds every turbine's discharge in m³/s, and lasts an equal share of the samples.
    samples
        The number of rows.
    noise
        A factor on the sensors' own noise.
    surge
        The swing of the surge tank's level after a change of load, in m.
    seed
        Of the noise. By default, the study's.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A data frame with a column for each sensor.

    Examples
    --------
    >>> hydroml.simulate_log("waterway.yaml", faults={"trashrack.loss": "40%"})
    """
    with capture_notes():
        _, config = _opened(file, overrides, Workspace.at(workspace))
        chosen = config.seed if seed is None else seed
        flows = None if loads is None else list(loads)
        return pd.DataFrame(
            simulated(config, waterway_of(config), faults or {}, flows, samples, noise, surge, chosen)
        )
