"""The vibration map: each indicator's healthy level over the operating range, and limits that follow it."""

from pathlib import Path

from hydroml.studies.contract import Outcome, Study
from hydroml.studies.vibration_map.config import VibrationMapConfig
from hydroml.studies.vibration_map.data import Levels, load
from hydroml.studies.vibration_map.monitoring import monitor


def fit(config: VibrationMapConfig, data: Levels) -> Outcome:
    from hydroml.studies.vibration_map.report import outcome
    from hydroml.studies.vibration_map.selection import fit_maps

    return outcome(config, data, fit_maps(config, data))


def write_sample(folder: Path) -> None:
    from hydroml.simulate.vibration import write_logs

    write_logs(folder / "log.csv", folder / "later.csv")


STUDY = Study(VibrationMapConfig, load, fit, write_sample, monitor=monitor)
