"""Reads the points of a hill chart, and checks that they can determine one."""

import numpy as np

from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.spec import Column
from hydroml.journal import note
from hydroml.studies.hillchart.config import CURVE, HillChartConfig
from hydroml.studies.surfaces.checks import check_points
from hydroml.studies.surfaces.faulty_points import without_faulty_points


def load(config: HillChartConfig) -> Dataset:
    quantities = config.inputs | config.outputs
    wants = {name: Want(column) for name, column in quantities.items()}
    if config.curves:
        # By its header, or by the name that the study gave it.
        named = config.curves in quantities and config.curves not in (c.column for c in quantities.values())
        wants[CURVE] = Want(
            quantities[config.curves] if named else Column(column=config.curves), kind="label"
        )
    data = read_dataset(config.data, wants, config.filters).distinct()
    data = without_faulty_points(data, list(config.inputs), list(config.outputs))
    check_points(data, list(config.inputs), list(config.outputs))
    main = config.main_output
    if main.lower() == "efficiency" and not data.units[main] and 1.5 < np.median(data.values[main]) <= 100:
        note("likely_per_cent", file=data.label, column=config.outputs[main].column, key=main)
    return data
