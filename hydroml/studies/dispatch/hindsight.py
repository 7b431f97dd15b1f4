"""What the recorded operation lost against the best split of the same water, and its hours in each zone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from hydroml.arrays import Array
from hydroml.intake.times.clock import usual_step
from hydroml.learners.reduction.cells import evenly
from hydroml.studies.dispatch.data import HEAD, net_heads
from hydroml.studies.dispatch.model import Answers, Dispatcher
from hydroml.studies.dispatch.plant import FittedPlant
from hydroml.studies.logs import TIME

HOURS_A_YEAR = 8766
MOST_ROWS, BLOCKS = 600, 20


@dataclass(frozen=True)
class LoggedOperation:
    """The log's rows in which every unit is known, with what the curves fill in."""

    gross: Array
    discharges: Array  # [rows, units]; 0 at rest
    powers: Array
    heads: Array
    available: Array
    hours: float  # of a row

    @classmethod
    def of(cls, plant: FittedPlant) -> Self | None:
        config, log, model = plant.config, plant.log, plant.by_power
        logged = np.array([bool(own.power or own.discharge) for own in config.units.values()])
        if not len(log) or not logged.any():
            return None
        ran, gross, flows = log.running(config), log.values[HEAD], log.discharges(config)
        powers = log.each(config, "power", 0)
        whole = np.isfinite(flows + powers).all(axis=1)
        flows, heads = flows * ran, net_heads(model.drawn, model.losses, gross, flows)
        for k, (machine, unit) in enumerate(zip(model.machines, config.units.values(), strict=True)):
            if unit.power and not unit.discharge:
                flows[:, k] = ran[:, k] * machine.curve.discharge(powers[:, k], heads[:, k])
            elif not unit.power:
                powers[:, k] = machine.curve.power(flows[:, k], heads[:, k])
        available = logged & (ran | (log.each(config, "available", 1) > 0.5))
        hours = usual_step(log.values[TIME]) / 3600 if TIME in log.clocks and log.clocks[TIME].dated else 1.0
        if whole.sum() < BLOCKS:
            return None
        return cls(
            gross[whole], flows[whole], (powers * ran)[whole], heads[whole], 1.0 * available[whole], hours
        )

    def hours_in_zones(self, model: Dispatcher) -> list[dict[str, Any]]:
        found = []
        for k, machine in enumerate(model.machines):
            power, heads = (
                self.powers[:, k],
                np.linspace(machine.curve.heads[0], machine.curve.heads[-1], 101),
            )
            nearest = np.interp(self.heads[:, k], heads, np.arange(len(heads))).round()
            for zone in machine.zones:
                inside = np.zeros(len(power), dtype=bool)
                for at in np.unique(nearest):
                    for low, high in machine.zone_at(zone, heads[int(at)]):
                        inside |= (nearest == at) & (power > low) & (power < high)
                share = float(inside.sum() / max(np.sum(power > 0), 1))
                hours = float(inside.sum() * self.hours)
                found.append(
                    {"unit": machine.name, "zone": zone.name, "avoid": zone.avoid}
                    | {"hours": hours, "share": share}
                )
        return found


def _standard_error(values: Array) -> float:
    """Of their mean, by blocks of time."""
    return float(stats.sem([own.mean() for own in np.array_split(values, BLOCKS)]))


def losses(plant: FittedPlant, operation: LoggedOperation) -> dict[str, Any]:
    """In MWh for a year of such operation. Both splits are scored by the same curves.

    The interval holds the scatter between blocks of time, and the jackknife's over the curves that were
    fitted without each block.
    """
    model, rows = plant.by_flow, evenly(len(operation.gross), MOST_ROWS)
    gross, recorded = operation.gross[rows], operation.discharges[rows]

    def power(flows: Array, fold: int | None = None) -> Array:
        heads, total = net_heads(model.drawn, model.losses, gross, flows), np.zeros(len(gross))
        for k, machine in enumerate(model.machines):
            selection = plant.selections.get(machine.name) if fold is not None else None
            at = np.column_stack([flows[:, k], heads[:, k]])
            total += selection.best.fit.by_fold[fold].power(at) if selection else machine.curve.power(*at.T)
        return total

    def gain(best: Answers, other: Array = recorded, usable: Any = True) -> Callable[[int | None], Array]:
        usable = usable & best.feasible & best.in_domain
        return lambda fold: np.where(usable, power(best.discharges, fold) - power(other, fold), 0)

    def yearly(gains: Callable[[int | None], Array]) -> dict[str, float]:
        folds: Sequence[int] = range(next((own.problem.split.count for own in plant.selections.values()), 0))
        by_curves = np.sqrt((len(folds) - 1) * np.var([gains(fold).mean() for fold in folds])) if folds else 0
        mean = float((each := gains(None)).mean())
        half = float(
            np.hypot(
                stats.t.ppf(0.975, 4) * by_curves, stats.t.ppf(0.975, BLOCKS - 1) * _standard_error(each)
            )
        )
        ends = {"mwh_a_year": mean, "low": mean - half, "high": mean + half}
        share = mean / max(float(power(recorded).mean()), 1e-12)
        return {key: HOURS_A_YEAR * value for key, value in ends.items()} | {"share": share}

    flow, able = recorded.sum(axis=1), operation.available[rows]
    best = model(gross, flow, able)
    found: dict[str, Any] = {"loss": yearly(gain(best))}
    found["loss_with_same_units"] = yearly(gain(model(gross, flow, recorded > 0)))
    found["compared"] = float(np.mean(best.feasible & best.in_domain))
    if any(zone.avoid for own in model.machines for zone in own.zones):
        free = model.without_zones()(gross, flow, able)
        found["cost_of_zones"] = yearly(gain(free, best.discharges, best.feasible))
    return found
