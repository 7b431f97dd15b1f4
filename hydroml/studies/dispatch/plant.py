"""From a study file and a log to the plant: each unit's curve, range and zones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml.selection.winner import Selection, select
from hydroml.studies.dispatch.config import DispatchConfig
from hydroml.studies.dispatch.curves import Curve, DispatchUnit, UnitChart, polynomial
from hydroml.studies.dispatch.data import FEWEST_ROWS, HEAD, TAILWATER, PlantLog, incidence
from hydroml.studies.dispatch.model import NEAR_HEADS, Dispatcher, Rating
from hydroml.studies.dispatch.selection import STRAY, UnitProblem
from hydroml.studies.dispatch.states import allowed
from hydroml.studies.load_zones import LoadZone, Span

CELL = 0.008  # of the head
FEWEST_CELLS, MOST_CELLS = 16, 64
EXPLAINED = 0.3  # the share of the tailwater's variance that the discharge must explain


def _gross_heads(config: DispatchConfig, log: PlantLog, charts: Mapping[str, UnitChart]) -> Span:
    if config.heads:
        return config.heads
    if len(log):
        low, high = np.quantile(log.values[HEAD], [STRAY, 1 - STRAY]).tolist()
        return low * (1 - NEAR_HEADS / 2), high * (1 + NEAR_HEADS / 2)
    low, high = max(own.heads[0] for own in charts.values()), min(own.heads[1] for own in charts.values())
    if low >= high:
        each = "; ".join("{} {:.4g} to {:.4g} m".format(name, *own.heads) for name, own in charts.items())
        raise InputError("no_common_head", name=config.name, each=each)
    return low, high


def _rating(config: DispatchConfig, log: PlantLog) -> Rating | None:
    """With every column `tailwater`, so that the model's inputs do not depend on the data. It may be flat."""
    if TAILWATER not in log.values:
        return None
    flow = log.discharges(config).sum(axis=1)
    flow, level = flow[np.isfinite(flow)], log.values[TAILWATER][np.isfinite(flow)]
    if len(np.unique(flow)) < 10:
        return Rating(np.zeros(2), (0.0, 1.0))
    weights = np.polyfit(flow, level, 2)
    follows = np.var(level - np.polyval(weights, flow)) < (1 - EXPLAINED) * np.var(level)
    return Rating(weights[:2] * follows, (float(flow.min()), float(flow.max())))


def _with_openings(chart: UnitChart, config: DispatchConfig, log: PlantLog, name: str) -> UnitChart:
    if (opening := log.values.get(f"opening_{name}")) is None:
        return chart
    points, power, sound = log.of_unit(config, name)
    if (known := sound & np.isfinite(opening)).sum() < FEWEST_ROWS:
        raise InputError("unit_seldom_ran", file=log.label, unit=name, count=known.sum(), needed=FEWEST_ROWS)
    return replace(
        chart, at_opening=polynomial(np.column_stack([opening, points[:, 1]])[known], power[known], 3)
    )


def _other_heads(unit: str, model: str, covered: Span, heads: np.ndarray) -> InputError:
    theirs, ours = (f"{own[0]:.4g} to {own[-1]:.4g}" for own in (covered, heads))
    return InputError("other_heads", unit=unit, model=model, covered=theirs, plant=ours)


def _machine(
    config: DispatchConfig, name: str, chart: UnitChart, heads: np.ndarray, most_loss: float
) -> DispatchUnit:
    unit, (low, high) = config.units[name], chart.powers
    if chart.heads[0] > heads[-1] or chart.heads[1] < heads[0]:
        raise _other_heads(name, str(unit.model), chart.heads, heads)
    limits = (max(low, unit.range[0]), min(high, unit.range[1])) if unit.range else (low, high)
    typed = [
        LoadZone.between("{:g} to {:g} MW".format(*own.power), *own.power) for own in unit.avoid if own.power
    ]
    zones = [*typed, *config._zones.get(name, ())]
    for zone in zones:
        if zone.heads[0] > 0 and (zone.heads[0] > 1.1 * heads[-1] or zone.heads[1] < heads[0] / 1.1):
            raise _other_heads(name, zone.name, zone.heads, heads)
    cost = (config.start_cost if unit.start_cost is None else unit.start_cost) / config.duration
    machine = DispatchUnit(
        name, Curve.of(chart, heads), chart.heads, limits, zones, chart.at_opening, cost, most_loss
    )
    ends = np.array([machine.ends(k) for k in range(len(heads))])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    if not any(allowed(machine, cell) for cell in range(len(heads) - 1)):
        powers = machine.curve.powers
        raise InputError("no_load_left", name=config.name, unit=name, low=powers.min(), high=powers.max())
    if unit.range and max(low - unit.range[0], unit.range[1] - high) > 0.01 * unit.range[1]:
        note("range_not_covered", unit=name, low=low, high=high)
    return machine


@dataclass(frozen=True)
class FittedPlant:
    config: DispatchConfig
    log: PlantLog
    selections: Mapping[str, Selection[Any]]  # of the units that were learned
    by_power: Dispatcher

    @classmethod
    def of(cls, config: DispatchConfig, log: PlantLog) -> Self:
        charts, selections = {}, {}
        for name, unit in config.units.items():
            if unit.model:
                charts[name] = _with_openings(config._charts[name], config, log, name)
                continue
            problem = UnitProblem.of(config, log, name)
            selections[name] = select(problem, config.lineup)
            selections[name].warn_if_weak()
            chart = problem.chart(selections[name].best.fit.model, bool(unit.range))
            charts[name] = _with_openings(chart, config, log, name)
        gross, (drawn, losses) = _gross_heads(config, log, charts), incidence(config)
        most = (losses * (drawn @ [own.discharges[1] for own in charts.values()]) ** 2) @ drawn
        if most.max() > gross[0] / 3:
            raise InputError("penstock_loss", name=config.name, loss=most.max(), head=gross[0])
        low, high = gross[0] - most.max(), gross[1]
        heads = np.linspace(low, high, 1 + int(np.clip((high / low - 1) / CELL, FEWEST_CELLS, MOST_CELLS)))
        machines = [
            _machine(config, name, charts[name], heads, loss) for name, loss in zip(charts, most, strict=True)
        ]
        return cls(config, log, selections, Dispatcher(machines, gross, drawn, losses, _rating(config, log)))

    @cached_property
    def by_flow(self) -> Dispatcher:
        return self.by_power.from_flow()

    @property
    def usual_head(self) -> float:
        heads = self.by_power.heads
        return float(np.median(self.log.values[HEAD]).clip(*heads) if len(self.log) else np.mean(heads))
