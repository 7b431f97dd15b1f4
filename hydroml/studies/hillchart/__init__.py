"""The hill chart: efficiency, or any smooth quantity, over one to four inputs."""

from pathlib import Path

from hydroml.intake.dataset import Dataset
from hydroml.simulate.francis import write_model_test
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.hillchart.config import HillChartConfig
from hydroml.studies.hillchart.data import load


def fit(config: HillChartConfig, data: Dataset) -> Outcome:
    from hydroml.studies.hillchart.model import fit_chart
    from hydroml.studies.hillchart.report import outcome

    return outcome(config, data, fit_chart(config, data))


def write_sample(folder: Path) -> None:
    write_model_test(folder / "points.csv")


STUDY = Study(HillChartConfig, load, fit, write_sample)
