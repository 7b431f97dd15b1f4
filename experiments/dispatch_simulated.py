"""The dispatch model's module on simulated plants, against an optimum that shares no code with it.

`same`: 200 plants on their true curves. `logs`: 20 others, learned from noisy logs.
"""

import logging
import sys
import time

import numpy as np
import pandas as pd
from common import print_markdown

from hydroml.simulate.powerhouse import TruePlant, random_plant
from hydroml.simulate.powerhouse_optimum import STEP, least_water
from hydroml.studies.dispatch import STUDY
from hydroml.studies.dispatch.curves import Curve, DispatchUnit, UnitChart
from hydroml.studies.dispatch.data import incidence
from hydroml.studies.dispatch.model import Dispatcher
from hydroml.studies.dispatch.plant import FittedPlant
from hydroml.studies.load_zones import LoadZone
from hydroml.studies.study_file import open_study

PLANTS, LEARNED, SET_POINTS = 200, 20, 16


def on_true_curves(plant: TruePlant) -> Dispatcher:
    config = open_study(plant.settings() | {"data": "log.csv"}).config
    heads, machines = np.linspace(0.94 * plant.heads[0], plant.heads[1], 23), []
    for name, unit in plant.units.items():
        flows = unit.discharge(np.array(unit.powers) * [0.97, 1.01], heads[[-1, 0]])
        chart = UnitChart(
            lambda at, unit=unit: unit.efficiency(*at.T), lambda at: np.ones(len(at)), tuple(flows), (0, 1000)
        )
        zones = [LoadZone.between("rough", *own) for own in unit.rough]
        machines.append(DispatchUnit(name, Curve.of(chart, heads), chart.heads, unit.powers, zones))
    return Dispatcher(machines, plant.heads, *incidence(config))


def from_a_log(plant: TruePlant, seed: int) -> Dispatcher:
    settings = plant.settings() | {"candidates": ["hermite", "thin-plate-spline"]}
    config = open_study(settings, data=pd.DataFrame(plant.log(seed=seed))).config
    return FittedPlant.of(config, STUDY.load(config)).by_power


def judged(plant: TruePlant, model: Dispatcher, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    head = random.uniform(96, 104)
    optimum = least_water(plant, head)
    steps = random.integers(1, len(optimum), SET_POINTS)
    answer = model(head, steps * STEP)
    water = plant.discharges(answer.powers, np.full(SET_POINTS, head)).sum(axis=1)
    inside = [
        (power > low) & (power < high)
        for unit, power in zip(plant.units.values(), answer.powers.T, strict=True)
        for low, high in [(0, unit.powers[0] - 1e-6), *unit.rough, (unit.powers[1] + 1e-6, np.inf)]
    ]
    can = np.isfinite(optimum[steps])
    return pd.DataFrame(
        {"plant": seed, "in a zone": np.any(inside, axis=0), "wrong flag": answer.feasible != can}
        | {"missed": np.where(can, np.abs(answer.powers.sum(axis=1) - steps * STEP), 0)}
        | {"excess": np.where(can, 100 * (water / optimum[steps] - 1), np.nan)}
    )


def main(part: str, first: int, count: int) -> None:
    start, found = time.process_time(), []
    for seed in range(first, first + count):
        plant = random_plant(seed, 2 + seed % 11, shared=seed % 4 > 0)
        found.append(
            judged(plant, on_true_curves(plant) if part == "same" else from_a_log(plant, seed), seed)
        )
    rows = pd.concat(found)
    figures = {"Plants": count, "Set-points": len(rows)} | rows[["in a zone", "wrong flag"]].sum().to_dict()
    figures |= {"Worst miss, MW": rows.missed.max(), "Mean excess of water, %": rows.excess.mean()}
    figures |= {"99th percentile": rows.excess.quantile(0.99), "Worst": rows.excess.max()}
    figures |= {"Worst plant's mean": rows.groupby("plant").excess.mean().max()}
    print_markdown(list(figures), [list(figures.values())])
    print(f"\n{time.process_time() - start:.0f} s. Worst:\n{rows.nlargest(4, 'excess')}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    chosen, *numbers = sys.argv[1:] or ["same"]
    main(chosen, *(list(map(int, numbers)) or ([2000, PLANTS] if chosen == "same" else [1000, LEARNED])))
