"""Damage index and remaining life: how far a runner or a bearing is along its life, from its vibration."""

from pathlib import Path

from hydroml.studies.contract import Outcome, Study
from hydroml.studies.damage.answers import model_rows, predict
from hydroml.studies.damage.config import DamageConfig
from hydroml.studies.damage.data import Histories, load
from hydroml.studies.damage.evaluation import evaluate
from hydroml.studies.damage.monitoring import monitor
from hydroml.studies.damage.scoring import foresight, scorer


def fit(config: DamageConfig, data: Histories) -> Outcome:
    from hydroml.studies.damage.report import outcome

    return outcome(config, data)


def write_sample(folder: Path) -> None:
    from hydroml.simulate.pelton import write_histories

    write_histories(folder)


STUDY = Study(
    DamageConfig,
    load,
    fit,
    write_sample,
    predict=predict,
    monitor=monitor,
    scorer=scorer,
    foresight=foresight,
    evaluate=evaluate,
    model_rows=model_rows,
)
