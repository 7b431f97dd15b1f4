"""The two model files: the least water for a power, and the most power from a flow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array
from hydroml.intake.spec import Column
from hydroml.learners.base import Frozen, clipped
from hydroml.report.tables import round_values
from hydroml.studies.contract import ModelSpec, Port
from hydroml.studies.dispatch.curves import DispatchUnit
from hydroml.studies.dispatch.data import HEAD, water_power
from hydroml.studies.dispatch.optimiser import Optimiser
from hydroml.studies.dispatch.states import StateTable
from hydroml.studies.load_zones import Span
from hydroml_serve.models import parts
from hydroml_serve.models.model import AT_ONCE

UNITS = {"power": "MW", "discharge": "m^3/s"}
NOT_GIVEN = -1.0
MET = 1e-5  # of the whole plant, and at most 0.005 MW or m³/s
NEAR_HEADS = 0.01  # a net head may pass the known ones by this share
ROWS_AT_ONCE, EXAMPLES = 16, 48


@dataclass(frozen=True)
class Rating:
    """The tailwater's rise with the plant's discharge: a parabola, held beyond the discharges logged."""

    weights: Array
    discharges: Span

    def __call__(self, discharge: Any) -> Any:
        held = discharge.clip(*self.discharges)
        return (self.weights[0] * held + self.weights[1]) * held


class DispatchModule(Frozen):
    def __init__(self, model: "Dispatcher") -> None:
        table, machines = model.table, model.machines
        efficiency = np.median([own.curve.efficiency(len(table.heads) // 2).max() for own in machines])
        size, other = table.scale[::-1] if table.by_flow else table.scale
        super().__init__(
            size=size,
            other=-other if table.by_flow else other,
            met=min(MET * size, 0.005),
            heads=model.heads,
            known=np.array([own.known for own in machines]).T * [[1 - NEAR_HEADS], [1 + NEAR_HEADS]],
            switching=np.array([own.start_cost for own in machines]) / table.scale[0],
            each_flow=efficiency * water_power(1.0, 1.0),
            rating=model.rating.weights if model.rating else 0,
            rated=model.rating.discharges if model.rating else 0,
        )
        self.optimiser, self.by_flow = Optimiser(table, model.drawn, model.losses), table.by_flow

    def _rise(self, discharge: Tensor) -> Tensor:
        held = clipped(discharge, self.rated[0], self.rated[1])
        return (self.rating[0] * held + self.rating[1]) * held

    def forward(
        self, head: Tensor, asked: Tensor, available: Tensor, running: Tensor, now: Tensor | None = None
    ) -> tuple[Tensor, ...]:
        sound = (head - head == 0) & (asked - asked == 0)
        head, wanted = torch.where(sound, head, self.heads[0]), torch.where(sound, asked, 0 * self.size)
        if now is not None:
            then = wanted if self.by_flow else wanted / (self.each_flow * head.clamp(min=1e-3))
            head = head - torch.where(now >= 0, self._rise(then) - self._rise(now), 0 * self.size)
        held = clipped(head, self.heads[0] / 2, 2 * self.heads[1])
        told = (running >= 0).double()
        ran, able = (running > 0.5).double(), (available > 0.5).double()
        best = self.optimiser(
            held,
            (wanted / self.size).clamp(0, 2),
            able,
            told * (1 - ran) * self.switching,
            ran * able * self.switching,
        )
        x, y, net = best.x[:, 0] * self.size, best.y[:, 0] * self.other, best.heads[:, 0]
        y = torch.where(y == 0, 0 * self.size, y)  # or a stopped unit would get -0.0
        unknown = (best.states[:, 0] > 0) & ((net < self.known[0]) | (net > self.known[1]))
        inside = sound & (head >= self.heads[0]) & (head <= self.heads[1]) & (unknown.double().sum(1) == 0)
        power, flow = (y, x) if self.by_flow else (x, y)
        feasible = sound & ((x.sum(1) - wanted).abs() <= self.met)
        return *power.unbind(1), *flow.unbind(1), y.sum(1), feasible, inside


@dataclass(frozen=True)
class Answers:
    powers: Array  # [rows, units]
    discharges: Array
    feasible: np.ndarray
    in_domain: np.ndarray


@dataclass(frozen=True)
class Dispatcher:
    machines: Sequence[DispatchUnit]
    heads: Span  # gross
    drawn: Array  # as `incidence` gives them
    losses: Array
    rating: Rating | None = None
    by_flow: bool = False

    @cached_property
    def table(self) -> StateTable:
        return StateTable.of(self.machines, self.by_flow, bool(len(self.losses)))

    @cached_property
    def module(self) -> DispatchModule:
        return DispatchModule(self)

    @property
    def most(self) -> float:
        """The highest power or discharge that can be asked for, at any head."""
        return float(self.table.rows[..., 1].max(axis=2).sum(axis=0).max() * self.module.size)

    def from_flow(self) -> "Dispatcher":
        return replace(self, by_flow=True)

    def without_zones(self) -> "Dispatcher":
        return replace(self, machines=[own.without_zones() for own in self.machines])

    def reference(self, *inputs: Array) -> list[np.ndarray]:
        # Rows that repeat, as in the check of an export, are solved once.
        _, first, place = np.unique(np.column_stack(inputs), axis=0, return_index=True, return_inverse=True)
        pieces = [
            self.module(*(torch.from_numpy(own[first[start : start + 4 * ROWS_AT_ONCE]]) for own in inputs))
            for start in range(0, len(first), 4 * ROWS_AT_ONCE)
        ]
        return [torch.cat(own).numpy()[place] for own in zip(*pieces, strict=True)]

    def __call__(self, head: Any, asked: Any, available: Any = 1.0) -> Answers:
        head, asked = (np.array(own, dtype=float).ravel() for own in np.broadcast_arrays(head, asked))
        able = np.ones((len(head), count := len(self.machines))) * available
        *each, _, feasible, inside = self.reference(head, asked, able, np.full(able.shape, NOT_GIVEN))
        return Answers(np.column_stack(each[:count]), np.column_stack(each[count:]), feasible, inside)

    def spec(self, head: Column | None) -> ModelSpec:
        names, random = [own.name for own in self.machines], np.random.default_rng(0)
        asked, given = ("discharge", "power") if self.by_flow else ("power", "discharge")
        inputs = [
            Port(HEAD, "m", head, self.heads),
            Port(asked, UNITS[asked], range=(0.0, self.most)),
            Port("available", default=np.ones(len(names))),
            Port("running", default=np.full(len(names), NOT_GIVEN)),
            *[Port("discharge_now", UNITS["discharge"], default=NOT_GIVEN)] * bool(self.rating),
        ]
        examples = [
            random.uniform(*self.heads, EXAMPLES),
            random.uniform(0, self.most, EXAMPLES),
            *((random.random((EXAMPLES, len(names))) < share) * 1.0 for share in (0.9, 0.5)),
            random.uniform(-0.5, 1, EXAMPLES) * self.table.scale[1],
        ]
        numbers = [Port(f"{key}_{name}", unit) for key, unit in UNITS.items() for name in names]
        numbers.append(Port(given, UNITS[given]))
        axes = [
            {"name": port.name, "unit": port.unit, "values": round_values(span[0], span[1], steps)}
            for port, span, steps in ((inputs[0], self.heads, 12), (inputs[1], (0, self.most), 250))
        ]
        card = {
            "table": {"axes": axes, "grids": [port.name for port in numbers], "laws": []},
            parts.CARD: {"available": dict.fromkeys(names, 1), "running": dict.fromkeys(names, NOT_GIVEN)},
            AT_ONCE: ROWS_AT_ONCE,
        }
        outputs = [*numbers, Port("feasible"), Port("in_domain")]
        suffix = "-flow" * self.by_flow
        return ModelSpec(self.module, inputs, outputs, examples[: len(inputs)], self.reference, suffix, card)
