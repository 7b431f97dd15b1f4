"""Small plants for the tests of the waterway, diagnosed without files for their logs."""

import copy
from pathlib import Path

import numpy as np
import yaml

from hydroml.intake.dataset import Dataset
from hydroml.intake.study_file import read_settings, validated
from hydroml.report.tables import save_csv
from hydroml.simulate.waterway import efficiency_table
from hydroml.studies.waterway import TIME, diagnose
from hydroml.studies.waterway.config import WaterwayConfig
from hydroml.studies.waterway.model import waterway_of
from hydroml.studies.waterway.simulation import simulated
from support import ROOT

STARTER = read_settings(ROOT / "configs" / "waterway.yaml")
LOADS = [(27, 26), (18, 21), (25, 0)]
# One small unit with a constant efficiency, and no tunnel, rack or tailrace.
SMALL = {
    "study": "waterway",
    "name": "small",
    "data": "log.csv",
    "time": "t",
    "plant": {
        "headwater": 460,
        "tailwater": 12,
        "penstocks": [{"name": "pipe", "loss": 20, "turbines": [{"name": "unit", "efficiency": 0.88}]}],
    },
    "sensors": {
        "level": {"measures": "head", "at": "headwater", "noise": 0.01},
        "p": {
            "measures": "pressure",
            "at": "pipe",
            "unit": "Pa",
            "elevation": 14,
            "area": 0.2,
            "noise": 2000,
        },
        "flow": {"measures": "discharge", "at": "unit", "unit": "l/s", "noise": 3},
        "power": {"measures": "power", "at": "unit", "unit": "kW", "noise": 8},
        "tail": {"measures": "head", "at": "tailwater", "noise": 0.01},
    },
}


def plant(folder, settings=STARTER, keep=None, **keys):
    save_csv(efficiency_table(24, 190), Path(folder) / "efficiency.csv")
    settings = copy.deepcopy(settings) | keys
    if keep:
        settings["sensors"] = {name: settings["sensors"][name] for name in keep}
    return validated(WaterwayConfig, settings, Path(folder) / "waterway.yaml")


def write_hill_chart(folder):
    """The study of a chart "hill" for the small unit, with its discharge in l/s."""
    table = efficiency_table(0.9, 435)
    save_csv(table | {"discharge": 1000 * table["discharge"]}, folder / "points.csv")
    hill = {"study": "hillchart", "name": "hill", "data": "points.csv", "candidates": ["hermite"]}
    hill |= {"inputs": {"discharge": {"column": "discharge", "unit": "l/s"}, "head": "head"}}
    (folder / "hill.yaml").write_text(yaml.safe_dump(hill | {"outputs": {"efficiency": "efficiency"}}))
    return folder / "hill.yaml"


def log_of(config, faults=None, loads=LOADS, samples=240, **options):
    return simulated(config, waterway_of(config), faults or {}, loads, samples, **options)


def dataset(log):
    values = {TIME if name == "t" else name: np.asarray(column, dtype=float) for name, column in log.items()}
    return Dataset(values, dict.fromkeys(values), {}, [], "log.csv")


def results(config, log):
    return diagnose(config, dataset(log)).results()


def first(found):
    return found["ranking"][0]["hypothesis"]
