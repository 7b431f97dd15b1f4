"""How much of its time the unit runs at each head and discharge, and what it yields there."""

from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.dataset import Want, dataset_of
from hydroml.intake.spec import Column
from hydroml.intake.tables.files import expand, read_table
from hydroml.journal import note
from hydroml.physics.water import hydraulic_power
from hydroml.studies.cam.config import Columns, Weights
from hydroml.studies.cam.data import UNITS

HOURS_IN_A_YEAR = 8760
GRID = {"head": "y", "discharge": "x", "weight": "value"}


@dataclass(frozen=True)
class Duty:
    head: Array
    discharge: Array
    weight: Array  # adds up to 1
    hours: float  # in a year, of all machines together
    label: str

    def weighted(self, efficiency: Array, density: float, gravity: float) -> dict[str, float]:
        """Equations 6 and 7 of the paper. Powers are those of one machine in MW; the energy is in GWh."""
        hydraulic = hydraulic_power(self.head, self.discharge, density, gravity) / 1e6
        power = float(self.weight @ (efficiency * hydraulic))
        return {
            "weighted_efficiency": float(self.weight @ efficiency),
            "weighted_power": power,
            "weighted_hydraulic_power": float(self.weight @ hydraulic),
            "yearly_energy": power * self.hours / 1e3,
        }


def read_duty(weights: Weights, tested: Columns) -> Duty:
    """A column that is not named is looked for under the test's header, and then under its own name."""
    named = {name: column for name, column in weights.columns if column}
    like_test = {"head": tested.head, "discharge": tested.discharge}
    hints = [*GRID, *(column.column for column in (like_test | named).values())]
    tables = [read_table(source, hints) for source in expand(weights.data)]
    is_grid = tables[0].source.layout == "grid"
    columns = {name: Column(column=axis if is_grid else name) for name, axis in GRID.items()}
    columns |= {name: column for name, column in like_test.items() if tables[0].find(column.column)} | named
    data = dataset_of(tables, {name: Want(column, UNITS.get(name)) for name, column in columns.items()}, {})
    weight = data.values["weight"]
    total = float(weight.sum())
    if weight.min() < 0 or not 0 < total < np.inf or (data.matrix(like_test)[weight > 0] <= 0).any():
        raise InputError("bad_duty", file=data.label)
    if abs(total - 1) > 1e-6:
        note("weights_scaled", file=data.label, total=total)
    rows = data.take(weight > 0).matrix(GRID)
    if repeats := len(rows) - len(np.unique(rows, axis=0)):
        note("weights_repeated", file=data.label, count=repeats)
    head, discharge, weight = rows.T
    hours = HOURS_IN_A_YEAR * weights.availability * weights.machines
    return Duty(head, discharge, weight / total, hours, data.label)
