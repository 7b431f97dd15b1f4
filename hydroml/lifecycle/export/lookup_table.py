"""A model's answers on the grid that its card lays out, for a controller that works from a table.

The entry `table` holds two `axes`, the outputs that get a sheet each (`grids`), and `laws`: an output against
another output, at each value of the first axis.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroml.arrays import Array
from hydroml.intake.units import convert
from hydroml.report.parts import labelled
from hydroml.report.tables import round_values
from hydroml_serve.models.model import Model

Columns = Mapping[str, Any]
SWEEP_STEPS, LAW_STEPS = 4001, 50


class Tabulation:
    def __init__(self, model: Model) -> None:
        self.model, self.layout = model, model.card.extras["table"]
        self.ports = model.card.ports
        self.across, self.down = self.layout["axes"]
        self.inputs = self._crossed(self._converted(self.down))
        self.answers = model(self.inputs)

    def _converted(self, axis: Mapping[str, Any]) -> Array:
        return convert(
            np.array(axis["values"], dtype=float), axis["unit"], self.ports[axis["name"]].unit or ""
        )

    def _crossed(self, down: Array) -> dict[str, Array]:
        across = self._converted(self.across)
        return {self.across["name"]: across.repeat(len(down)), self.down["name"]: np.tile(down, len(across))}

    def _label(self, name: str) -> str:
        return labelled(name, self.ports[name].unit)

    def rows(self) -> Columns:
        """The points inside the valid region, as `predict` gives them, and each axis in its own unit too."""
        columns: dict[str, np.ndarray] = self.inputs | {
            name: self.answers[name] for name in self.layout["grids"]
        }
        columns |= {name: flags for name, flags in self.answers.items() if flags.dtype == bool}
        own = np.meshgrid(self.across["values"], self.down["values"], indexing="ij")
        for axis, values in zip(self.layout["axes"], own, strict=True):
            if not np.allclose(values.ravel(), self.inputs[axis["name"]]):
                columns[labelled(axis["name"], axis["unit"])] = values.ravel()
        inside = columns.pop("in_domain")
        return {title: values[inside].tolist() for title, values in columns.items()}

    def sheets(self) -> dict[str, Columns]:
        """The rows, and then grids whose cells are empty outside the valid region."""
        sheets = {"table": self.rows()}
        down = labelled(self.down["name"], self.down["unit"])
        for name in self.layout["grids"]:
            cells = np.where(self.answers["in_domain"], self.answers[name], np.nan)
            sheets[name] = self._grid(
                down, self.down["values"], cells.reshape(len(self.across["values"]), -1)
            )
        for law in self.layout["laws"]:
            sheets[f"{law['of']} by {law['by']}"] = self._law(law["of"], law["by"])
        return sheets

    def about(self) -> dict[str, object]:
        """The units, and where the table is from."""
        names = [*self.inputs, *self.layout["grids"]]
        units = {f"unit of {name}": self.ports[name].unit for name in names}
        return {key: getattr(self.model.card, key) for key in ("name", "run_id", "data_digest")} | units

    def _grid(self, title: str, down: Any, cells: Any) -> dict[Any, Any]:
        corner = f"{title} \\ {labelled(self.across['name'], self.across['unit'])}"
        return {corner: down} | dict(zip(self.across["values"], cells, strict=True))

    def _law(self, of: str, by: str) -> Columns:
        (first, last), (low, high) = self.ports[self.down["name"]].ends, self.ports[by].ends
        answers = self.model(self._crossed(np.linspace(first, last, SWEEP_STEPS)))
        steps = round_values(low, high, LAW_STEPS)
        cells = []
        for x, y, inside in zip(
            *(answers[n].reshape(-1, SWEEP_STEPS) for n in (by, of, "in_domain")), strict=True
        ):
            x, y = x[inside], y[inside]
            if x[-1] < x[0]:
                x, y = x[::-1], y[::-1]
            cells.append(np.interp(steps, np.maximum.accumulate(x), y, np.nan, np.nan))
        return self._grid(self._label(by), steps, cells)
