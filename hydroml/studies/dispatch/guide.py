"""The operating guide: the best split at every load, at the plant's usual levels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array
from hydroml.studies.dispatch.data import HEAD, water_power
from hydroml.studies.dispatch.model import Answers
from hydroml.studies.dispatch.plant import FittedPlant

LOADS = 300


@dataclass(frozen=True)
class Guide:
    names: list[str]
    loads: Array  # MW
    gross: Array  # m. With a rating of the tailwater, it falls as the load rises
    best: Answers
    free: Answers | None  # if zones were no matter

    @classmethod
    def of(cls, plant: FittedPlant) -> Self:
        model = plant.by_power
        loads, gross = np.linspace(0, model.most, LOADS + 1)[1:], np.full(LOADS, plant.usual_head)
        if model.rating:
            logged = model.rating(np.nansum(plant.log.discharges(plant.config), axis=1))
            flows = loads / (0.9 * water_power(gross, 1.0))
            gross = (np.median(plant.log.values[HEAD] + logged) - model.rating(flows)).clip(*model.heads)
        zoned = any(zone.avoid for own in model.machines for zone in own.zones)
        free = model.without_zones()(gross, loads) if zoned else None
        return cls(list(plant.config.units), loads, gross, model(gross, loads), free)

    def efficiency(self, answers: Answers) -> Array:
        """NaN where the load cannot be met."""
        water = water_power(self.gross, answers.discharges.sum(axis=1)).clip(1e-12)
        return np.where(answers.feasible, self.loads / water, np.nan)

    def starts(self) -> list[dict[str, Any]]:
        """The lowest load at which each number of units is the best, and which units those are."""
        running = (self.best.powers > 0) & self.best.feasible[:, None]
        counts = running.sum(axis=1)
        first = {int(count): int(np.argmax(counts == count)) for count in np.unique(counts) if count}
        return [
            {
                "units": count,
                "from_mw": float(self.loads[at]),
                "running": np.array(self.names)[running[at]].tolist(),
            }
            for count, at in first.items()
        ]

    def unreachable(self) -> list[list[float]]:
        """Loads that cannot be met, between the lowest and the highest that can."""
        met = np.flatnonzero(self.best.feasible)
        return [self.loads[met[at : at + 2]].tolist() for at in np.flatnonzero(np.diff(met) > 1)]

    def cost_of_zones(self) -> dict[str, float] | None:
        """The most water that avoiding the zones costs, as a share, and at which load."""
        if self.free is None:
            return None
        more = np.nan_to_num(self.efficiency(self.free) / self.efficiency(self.best) - 1)
        return {"most": float(more.max()), "at_mw": float(self.loads[more.argmax()])}
