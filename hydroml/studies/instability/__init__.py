"""Early warning of a self-excited surge, from runs that stayed stable and runs that did not."""

from pathlib import Path

from hydroml.studies.contract import Outcome, Study
from hydroml.studies.instability.answers import model_rows, monitor, predict
from hydroml.studies.instability.config import InstabilityConfig
from hydroml.studies.instability.data import load
from hydroml.studies.instability.evaluation import evaluate
from hydroml.studies.instability.runs import Runs
from hydroml.studies.instability.scoring import foresight, scorer


def fit(config: InstabilityConfig, data: Runs) -> Outcome:
    from hydroml.studies.instability.report import outcome
    from hydroml.studies.instability.selection import select_warning

    return outcome(config, data, select_warning(config, data))


def write_sample(folder: Path) -> None:
    from hydroml.simulate.surge import write_trials

    write_trials(folder, pairs=5, seconds=200, sample_rate=128)


STUDY = Study(
    InstabilityConfig,
    load,
    fit,
    write_sample,
    predict,
    monitor,
    scorer=scorer,
    foresight=foresight,
    evaluate=evaluate,
    model_rows=model_rows,
)
