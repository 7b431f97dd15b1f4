"""Dispatch on the real five-unit plant: fitted on 2013 to 2015, and judged on 2016. `speed` races MILP."""

import logging
import sys
import time

import numpy as np
import pandas as pd
from common import DATA, print_markdown
from scipy import optimize, sparse

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.dispatch import STUDY
from hydroml.studies.dispatch.curves import polynomial
from hydroml.studies.dispatch.data import HEAD
from hydroml.studies.dispatch.plant import FittedPlant
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

FILE = DATA / "five-unit-plant" / "dispatch.yaml"
HOURS, RACES, ACCURACY = 2000, 30, 2e-4


def fitted(rows: pd.DataFrame) -> FittedPlant:
    config = open_study(FILE, data=rows).config
    return FittedPlant.of(config, STUDY.load(config))


def accuracy(early: FittedPlant, late: FittedPlant) -> None:
    rows, quartics = [], []
    for machine in early.by_power.machines:
        (x, y, ran), (at, power, runs) = (own.log.of_unit(own.config, machine.name) for own in (early, late))
        answers = machine.curve.power(*at[runs].T), polynomial(x[ran], y[ran], 4)(at[runs])
        errors = [float(np.sqrt(np.mean((own - power[runs]) ** 2))) for own in answers]
        rows.append([machine.name, early.selections[machine.name].winner, *errors])
        quartics.append(polynomial(at[runs], power[runs], 4))
    print_markdown(["Unit", "Winner", "RMSE in 2016, MW", "Polynomial of degree 4"], rows)
    some = np.linspace(0, len(late.log) - 1, HOURS).astype(int)
    head, recorded = late.log.values[HEAD][some], late.log.discharges(late.config)[some]
    best, running = early.by_flow(head, recorded.sum(axis=1)), recorded > 0
    equal = running * (recorded.sum(axis=1) / running.sum(axis=1))[:, None]
    used = best.feasible & best.in_domain
    scorers = {
        "The curves of 2013 to 2015": [lambda at, m=m: m.curve.power(*at.T) for m in early.by_power.machines],
        "The curves of 2016": [lambda at, m=m: m.curve.power(*at.T) for m in late.by_power.machines],
        "Polynomials of 2016": quartics,
    }
    rows = []
    for title, curves in scorers.items():
        ours, *others = (
            sum(
                (f(np.column_stack([q, head])) * (q > 0))[used].sum()
                for f, q in zip(curves, flows.T, strict=True)
            )
            for flows in (best.discharges, recorded, equal)
        )
        rows.append([title, *(100 * (ours / other - 1) for other in others)])
    print(f"\n{used.sum()} of {HOURS} hours are feasible and in the domain.\n")
    print_markdown(["Scored by", "Gain over the recorded loading, %", "Over equal shares, %"], rows)


def by_milp(plant: FittedPlant, cell: int, load: float, segments: int) -> tuple[float, float]:
    """The water of its split and the solver's time: a binary for each segment, of which a unit takes one."""
    machines = plant.by_power.machines
    powers = np.array([np.linspace(*own.ends(cell), segments + 1) for own in machines])
    curves = [(own.curve.powers[cell], own.curve.discharges[cell]) for own in machines]
    flows = np.array([np.interp(at, *own) for at, own in zip(powers, curves, strict=True)])
    count = len(machines) * segments
    cost, gives = (np.append(own[:, :-1], np.diff(own)) for own in (flows, powers))
    one_each = sparse.kron(np.eye(len(machines)), np.ones((1, segments)))
    constraints = [
        optimize.LinearConstraint(gives, load, load),
        optimize.LinearConstraint(sparse.hstack([one_each, 0 * one_each]), ub=1),
        optimize.LinearConstraint(sparse.hstack([-sparse.eye(count), sparse.eye(count)]), ub=0),
    ]
    whole, start = np.repeat([1, 0], count), time.perf_counter()
    found = optimize.milp(
        cost, constraints=constraints, integrality=whole, bounds=(0, 1), options={"mip_rel_gap": ACCURACY / 2}
    )
    seconds = time.perf_counter() - start
    split = (gives * found.x).reshape(2, len(machines), -1).sum(axis=(0, 2))
    return sum(np.interp(p, *own) for p, own in zip(split, curves, strict=True) if p > 1e-3), seconds


def speed(plant: FittedPlant) -> None:
    model, random = (
        Model(to_onnx(plant.by_power.spec(None), "plant").SerializeToString()),
        np.random.default_rng(0),
    )
    cells, loads = random.integers(3, 14, RACES), random.uniform(75, 230, RACES)
    ours = []
    for cell, load in zip(cells, loads, strict=True):
        feed, times = {HEAD: plant.by_power.table.heads[[cell]], "power": np.array([load])}, []
        for _ in range(9):
            start, answer = time.perf_counter(), model(feed)
            times.append(time.perf_counter() - start)
        ours.append([answer["discharge"][0] if answer["feasible"][0] else np.nan, np.median(times)])
    met = np.isfinite(np.array(ours)[:, 0])
    found = {"hydroml": np.array(ours)[met]}
    for segments in 8, 16, 32, 64:
        found[f"milp, {segments} segments"] = np.array(
            [by_milp(plant, *own, segments) for own in zip(cells[met], loads[met], strict=True)]
        )
    least, base = np.min([own[:, 0] for own in found.values()], axis=0), np.median(found["hydroml"][:, 1])
    rows = [
        [name, 100 * (own[:, 0] / least - 1).max(), 1e3 * np.median(own[:, 1]), np.median(own[:, 1]) / base]
        for name, own in found.items()
    ]
    print_markdown(["Solver", "Worst excess of water, %", "Median, ms", "Ratio"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    log = pd.read_csv(FILE.with_name("log.csv"))
    before = fitted(log[log.Date < "2016"])
    if "speed" not in sys.argv:
        accuracy(before, fitted(log[log.Date >= "2016"]))
    if "accuracy" not in sys.argv:
        speed(before)
