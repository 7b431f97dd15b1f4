"""Where a Francis unit runs on its hill chart, from its guide vane opening and active power alone.

The method is that of Gomes, Andolfatto and Avellan, "Monitoring a Francis turbine operating conditions".
"""

from pathlib import Path

from hydroml.simulate import francis
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.monitoring import monitor
from hydroml.studies.operating_point.config import OperatingPointConfig
from hydroml.studies.operating_point.data import Prototype, load
from hydroml.studies.operating_point.evaluation import evaluate


def fit(config: OperatingPointConfig, data: Prototype) -> Outcome:
    from hydroml.studies.operating_point.report import outcome
    from hydroml.studies.operating_point.selection import FittedChart

    return outcome(config, data, FittedChart.of(config, data))


def write_sample(folder: Path) -> None:
    francis.write_model_test(folder / "points.csv", openings=12, speeds=12)
    francis.write_site_test(folder / "site.csv")
    francis.write_stroke_calibration(folder / "stroke.csv")


STUDY = Study(OperatingPointConfig, load, fit, write_sample, monitor=monitor, evaluate=evaluate)
