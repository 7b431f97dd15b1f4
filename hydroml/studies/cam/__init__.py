"""The cam of a Kaplan or bulb turbine: the best blade angle and opening for every head and discharge.

Andolfatto, Mombelli and Avellan, "Automated hill chart modeling procedure to estimate the performance of
double-regulated units".
"""

from dataclasses import dataclass

from hydroml.intake.dataset import Dataset
from hydroml.simulate.kaplan import write_cam_tests
from hydroml.studies.cam.config import CamConfig
from hydroml.studies.cam.data import Campaign, read_campaign
from hydroml.studies.cam.duty import Duty, read_duty
from hydroml.studies.cam.scoring import evaluate, scorer
from hydroml.studies.contract import Outcome, Study


@dataclass(frozen=True, kw_only=True)
class CamData(Dataset):
    """The runner's test points as they were measured, and what else the study file names."""

    campaign: Campaign
    other: Campaign | None
    duty: Duty | None


def load(config: CamConfig) -> CamData:
    campaign = read_campaign(config.data, config.columns, config.head_levels, config.filters)
    other = None
    if rival := config.compared_with:
        filters = config.filters if rival.filters is None else rival.filters
        other = read_campaign(rival.data, rival.columns or config.columns, rival.head_levels, filters)
    duty = read_duty(config.weights, config.columns) if config.weights else None
    return CamData(**vars(campaign.data), campaign=campaign, other=other, duty=duty)


def fit(config: CamConfig, data: CamData) -> Outcome:
    from hydroml.studies.cam.candidates import fit_runner
    from hydroml.studies.cam.report import outcome

    runner = fit_runner(config, data.campaign)
    other = fit_runner(config, data.other) if data.other else None
    return outcome(config, runner, other, data.duty)


STUDY = Study(CamConfig, load, fit, write_cam_tests, scorer=scorer, evaluate=evaluate)
