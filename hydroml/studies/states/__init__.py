"""Machine states: the clusters in a table of indicators, and an alarm for a row that fits none."""

from pathlib import Path

from hydroml.intake.dataset import Dataset
from hydroml.simulate.machine_states import write_logs
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.states.answers import model_rows, monitor, predict
from hydroml.studies.states.config import StatesConfig
from hydroml.studies.states.data import load
from hydroml.studies.states.scoring import scorer


def fit(config: StatesConfig, data: Dataset) -> Outcome:
    from hydroml.studies.states.model import fit_states
    from hydroml.studies.states.report import outcome

    return outcome(config, data, fit_states(config, data))


def write_sample(folder: Path) -> None:
    write_logs(folder / "healthy.csv", folder / "later.csv")


STUDY = Study(
    StatesConfig,
    load,
    fit,
    write_sample,
    predict=predict,
    monitor=monitor,
    model_rows=model_rows,
    scorer=scorer,
)
