"""Normal behaviour: what each temperature or pressure should be, given the inputs of the last hours."""

from pathlib import Path

from hydroml.intake.dataset import Dataset
from hydroml.simulate.thermal import write_logs
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.normal_behaviour.answers import predict, scorer
from hydroml.studies.normal_behaviour.config import NormalBehaviourConfig, link
from hydroml.studies.normal_behaviour.data import load


def fit(config: NormalBehaviourConfig, data: Dataset) -> Outcome:
    from hydroml.studies.normal_behaviour.model import fit_behaviour
    from hydroml.studies.normal_behaviour.report import outcome

    return outcome(config, data, fit_behaviour(config, data))


def write_sample(folder: Path) -> None:
    write_logs(folder / "healthy.csv", folder / "later.csv")


STUDY = Study(NormalBehaviourConfig, load, fit, write_sample, predict, link=link, scorer=scorer)
