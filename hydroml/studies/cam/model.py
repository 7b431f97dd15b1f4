"""The two ONNX models: from head and discharge, and from head and power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Numeric
from hydroml.calibration.intervals import PredictionInterval
from hydroml.intake.units import convert
from hydroml.learners.regression.formula import Formula
from hydroml.report.tables import round_values
from hydroml.studies.cam.candidates import Runner
from hydroml.studies.cam.law import SLACK
from hydroml.studies.contract import ModelSpec, Port, interval_ports

BAND_INPUTS = ("blade", "opening", "held head")
TABLE_STEPS = {"head": 20, "discharge": 60, "power": 60}


def on_edge(values: Mapping[str, Numeric]) -> Numeric:
    return (values["flow"] < values["lowest free flow"]) | (values["flow"] > values["highest free flow"])


@dataclass(frozen=True)
class Answer:
    """A formula's values, picked and flagged as a model's outputs."""

    formula: Formula
    names: Sequence[str]
    interval: PredictionInterval | None

    def picked(self, values: Mapping[str, Numeric], half: Numeric) -> tuple[Numeric, ...]:
        more = {"on_edge": on_edge(values), "in_domain": self.formula.guards_hold(values)}
        if self.interval:
            more |= {
                "efficiency_low": values["efficiency"] - half,
                "efficiency_high": values["efficiency"] + half,
            }
        return tuple({**values, **more}[name] for name in self.names)

    def __call__(self, *inputs: Array) -> tuple[np.ndarray, ...]:
        values = self.formula(*inputs)
        settings = np.column_stack([values[name] for name in BAND_INPUTS])
        return self.picked(values, self.interval and self.interval.half_width(settings))


class AnswerModule(nn.Module):
    def __init__(self, answer: Answer) -> None:
        super().__init__()
        self.answer, self.formula = answer, answer.formula.to_torch()
        self.interval = answer.interval and answer.interval.to_torch()

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        values = self.formula(*inputs)
        half = (
            self.interval(torch.stack([values[name] for name in BAND_INPUTS], dim=1))
            if self.interval
            else None
        )
        return self.answer.picked(values, half)


def build_models(runner: Runner) -> list[ModelSpec]:
    law, data = runner.law, runner.campaign.data
    ports = {name: Port(name, unit) for name, unit in (data.units | {"power": "MW"}).items()}
    ports = {
        name: replace(port, range=(float(law.mesh[name].min()), float(law.mesh[name].max())))
        for name, port in ports.items()
    }
    head, discharge = (replace(ports[name], column=data.columns[name]) for name in ("head", "discharge"))
    settings = [ports["opening"], ports["blade"]]

    def model(
        formula: Formula, asked: Port, outputs: list[Port], interval: PredictionInterval | None, suffix: str
    ) -> ModelSpec:
        outputs = [*outputs, Port("on_edge"), Port("in_domain")]
        answer = Answer(formula, [port.name for port in outputs], interval)
        # Off the lines of the mesh, on which a rounding would decide the flags, and partly outside.
        examples = [law.mesh["head"].ravel() * 1.001, law.mesh[asked.name].ravel() * 1.003]
        computed = [name for name in answer.names if name in ports]
        card = formula.card(computed) | _table_card([head, asked], computed)
        return ModelSpec(AnswerModule(answer), [head, asked], outputs, examples, answer, suffix, card)

    on_cam = [*interval_ports(ports["efficiency"]), *settings, ports["power"]]
    setpoint = [ports["discharge"], *settings, ports["efficiency"]]
    return [
        model(law.on_cam, discharge, on_cam, runner.efficiency.interval, ""),
        model(law.setpoint, ports["power"], setpoint, None, "-setpoint"),
    ]


def _table_card(inputs: Sequence[Port], outputs: Sequence[str]) -> dict[str, Any]:
    """The breakpoints of the governor's table, which are round in the units of the test."""
    axes = []
    for port in inputs:
        assert port.unit
        unit = (port.column and port.column.unit) or port.unit
        # Clear of the very ends, where a change of unit could round a breakpoint out of the valid region.
        low, high = convert(np.array(port.range) / SLACK, port.unit, unit)
        values = round_values(low, high, TABLE_STEPS[port.name])
        axes.append({"name": port.name, "unit": unit, "values": values})
    # A governor sets the blades by the head and the opening.
    return {"table": {"axes": axes, "grids": outputs, "laws": [{"of": "blade", "by": "opening"}]}}
