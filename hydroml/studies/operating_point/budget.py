"""The uncertainty of an estimate by source, beside that of a direct measurement: the paper's section 6.

Each source is propagated to first order, and they add as independent errors.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from hydroml.arrays import Array
from hydroml.calibration.intervals import LEVEL
from hydroml.intake import units
from hydroml.physics import generator
from hydroml.studies.operating_point.config import OperatingPointConfig, Uncertainty
from hydroml.studies.operating_point.data import Prototype
from hydroml.studies.operating_point.model import PrototypeChart

BUDGETED = ("gross_head", "discharge", "efficiency")
# In degrees: the paper's uncertainty of the opening, and its widest opening.
PAPER_OPENING, PAPER_WIDEST = 0.18, 32.0
STEP = 1e-3  # of an input's scale, for its slope


def combined(sources: Mapping[str, Array]) -> Array:
    return np.sqrt(np.sum(np.square(list(sources.values())), axis=0))


def load_line(chart: PrototypeChart, head: float) -> Array:
    """The pairs of opening and power at which the chart has this net head."""
    state, depth = chart.grid(60, 60)
    line = []
    for opening, power, heads, inside in zip(
        state["opening"], state["power"], state["head"], depth >= 0, strict=True
    ):
        if inside.any() and heads[inside].min() <= head <= heads[inside].max():
            order = np.argsort(heads[inside])
            line.append((opening[0], np.interp(head, heads[inside][order], power[inside][order])))
    return np.array(line).reshape(-1, 2)


def _opening_uncertainty(given: float | None, data: Prototype) -> float:
    if given is not None:
        return given
    if data.calibration and data.calibration.standard_error is not None:
        return data.calibration.standard_error
    with suppress(ValueError):
        return float(units.convert(np.array(PAPER_OPENING), "deg", data.units["opening"] or units.FRACTION))
    return float(PAPER_OPENING / PAPER_WIDEST * np.abs(data.values["opening"]).max())


@dataclass(frozen=True)
class Budget:
    chart: PrototypeChart
    shares: Uncertainty
    # In m³/s, MW and the opening's unit.
    model_discharge: float
    power: float
    opening: float

    @classmethod
    def of(
        cls, config: OperatingPointConfig, data: Prototype, chart: PrototypeChart, full_power: float
    ) -> Self:
        shares = config.uncertainty
        discharge = shares.model_discharge * float(data.values["discharge"].max())
        return cls(
            chart, shares, discharge, shares.power * full_power, _opening_uncertainty(shares.opening, data)
        )

    def estimated(self, points: Array) -> dict[str, dict[str, Array]]:
        """In per cent of each of BUDGETED, by source."""
        state, coordinates = self.chart.state(points), self.chart.coordinates(points)
        rig = self._through_balance(
            state, self.model_discharge / state["discharge"], self.shares.model_efficiency
        )
        by_opening = self._slopes(points, np.array([STEP * float(self.chart.envelope.half_range), 0]))
        by_power = self._slopes(points, np.array([0, STEP * float(np.median(points[:, 1]))]))
        budget = {}
        for name in BUDGETED:
            sources = {
                "model_discharge": rig[name]["discharge"],
                "model_efficiency": rig[name]["efficiency"],
                # A standard error, as in the paper. It is taken from held-out points.
                "fit": self.chart.intervals.at_any_opening(name, coordinates)
                / stats.norm.ppf((1 + LEVEL) / 2),
                "power": by_power[name] * self.power / state[name],
                "opening": by_opening[name] * self.opening / state[name],
            }
            budget[name] = {source: 100 * np.abs(share) for source, share in sources.items()}
        return budget

    def direct(self, points: Array) -> dict[str, dict[str, Array]]:
        """The same for a field test that measures discharge, efficiency and power."""
        state, machine = self.chart.state(points), self.chart.locator.machine
        budget = self._through_balance(state, self.shares.direct_discharge, self.shares.direct_efficiency)
        shaft, raised = (
            generator.shaft_power(state["power"] + more, *machine.generator_curve(), machine.bearing_loss)
            for more in (0, self.power)
        )
        budget["gross_head"]["power"] = (raised / shaft - 1) * state["head"] / state["gross_head"]
        return {name: {key: 100 * np.abs(v) for key, v in own.items()} for name, own in budget.items()}

    @staticmethod
    def _through_balance(
        state: Mapping[str, Array], discharge: Array | float, efficiency: float
    ) -> dict[str, dict[str, Array]]:
        """Relative errors, through H = P / (ρ g η Q). More discharge means less net head, but more loss."""
        net, one = state["head"] / state["gross_head"], np.ones(len(state["head"]))
        return {
            "gross_head": {"discharge": discharge * (net - 2 * (1 - net)), "efficiency": efficiency * net},
            "discharge": {"discharge": discharge * one, "efficiency": 0 * one},
            "efficiency": {"discharge": 0 * one, "efficiency": efficiency * one},
        }

    def _slopes(self, points: Array, step: Array) -> dict[str, Array]:
        above, below = self.chart.state(points + step), self.chart.state(points - step)
        return {name: (above[name] - below[name]) / (2 * step.sum()) for name in BUDGETED}
