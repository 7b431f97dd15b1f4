"""The waterway: which loss, efficiency or sensor has changed. It makes a diagnosis, and no model."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.spec import Column
from hydroml.journal import progress, unheard
from hydroml.report.tables import save_csv
from hydroml.simulate.waterway import efficiency_table
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.logs import TIME
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway.config import WaterwayConfig
from hydroml.studies.waterway.diagnosis import Diagnosis
from hydroml.studies.waterway.model import constant_inflows, waterway_of
from hydroml.studies.waterway.simulation import simulated
from hydroml.studies.waterway.turbines import series_of
from hydroml_serve.models.model import Model


def _inflow(section: str) -> str:
    return f"(inflow to {section})"


def load(config: WaterwayConfig) -> Dataset:
    if not config.data:
        raise InputError("missing_key", file=config.name, key="data")
    for turbine in config.plant.turbines:
        if turbine.efficiency.table:  # so that `check` finds a fault in it too
            series_of(turbine.efficiency, None, config.plant.gravity)
    wants = {TIME: Want(config.time, kind="time")} if config.time else {}
    for name, sensor in config.sensors.items():
        wants[name] = Want(Column(column=name, unit=sensor.own_unit), gaps=True)
    for section in config.plant.tunnel:
        if column := section.inflow.column:
            wants[_inflow(section.name)] = Want(Column(column=column, unit=section.inflow.unit), "m^3/s")
    # The filter takes each reading when it comes, and a held one would count again.
    data = read_dataset(config.data, wants, config.filters, sparse=False)
    return data.in_time_order(TIME) if config.time else data


def link(config: WaterwayConfig, champion: Callable[[str], Model]) -> WaterwayConfig:
    linked = config.model_copy()
    linked._charts = {
        t.name: champion(t.efficiency.model) for t in config.plant.turbines if t.efficiency.model
    }
    with unheard():
        waterway_of(linked)  # refuses a model that is no efficiency chart
    return linked


def diagnose(config: WaterwayConfig, data: Dataset, calibrating: bool = False) -> Diagnosis:
    diagnosis = Diagnosis(config, waterway_of(config), data.label, data.clocks.get(TIME), calibrating)
    times = data.values.get(TIME, config.interval * np.arange(len(data)))
    inflows = np.tile(constant_inflows(config), (len(data), 1))
    for k, section in enumerate(config.plant.tunnel):
        inflows[:, k] = data.values.get(_inflow(section.name), inflows[:, k])
    for done, sample in enumerate(zip(times.tolist(), data.matrix(config.sensors), inflows, strict=True)):
        if done % 200 == 0:
            progress("Diagnosing", done, len(data))
        diagnosis.push(*sample)
    diagnosis.close()
    return diagnosis


def fit(config: WaterwayConfig, data: Dataset) -> Outcome:
    from hydroml.studies.waterway.report import outcome

    return outcome(diagnose(config, data))


def write_sample(folder: Path) -> None:
    """The plant of the starter file, which is already in the folder, with its trash rack partly blocked."""
    save_csv(efficiency_table(discharge=24, head=190), folder / "efficiency.csv")
    config = open_study(folder / "waterway.yaml").config
    assert isinstance(config, WaterwayConfig)
    loads = [(27, 26), (18, 21), (25, 0)]
    with unheard():
        log = simulated(config, waterway_of(config), {"trashrack.loss": "40%"}, loads, surge=1.5)
    save_csv(log, folder / "log.csv")


STUDY = Study(WaterwayConfig, load, fit, write_sample, link=link)
