"""Normal behaviour: what each temperature or pressure should be, given the inputs of the last hours."""

from pathlib import Path

from hydroml.intake.dataset import Dataset
from hydroml.simulate.thermal import write_logs
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.normal_behaviour.answers import evaluate, model_rows, monitor, predict, scorer
from hydroml.studies.normal_behaviour.config import NormalBehaviourConfig, link
from hydroml.studies.normal_behaviour.data import in_parents_units, load


def fit(config: NormalBehaviourConfig, data: Dataset) -> Outcome:
    from hydroml.selection.parallel import single_threaded
    from hydroml.studies.normal_behaviour.model import fit_behaviour
    from hydroml.studies.normal_behaviour.report import outcome

    data = in_parents_units(config, data)
    fitted = fit_behaviour(config, data)
    with single_threaded():
        return outcome(config, data, fitted)


def write_sample(folder: Path) -> None:
    write_logs(folder / "healthy.csv", folder / "later.csv")


STUDY = Study(
    NormalBehaviourConfig,
    load,
    fit,
    write_sample,
    predict,
    monitor,
    link,
    scorer,
    evaluate=evaluate,
    model_rows=model_rows,
)
