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
HOURS, RACES, ACCURACY = 2000, 16, 2e-4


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
    """Its split's water, and its CPU time. Each convex run of segments costs only one binary."""
    machines = plant.by_power.machines
    curves = [(own.curve.powers[cell], own.curve.discharges[cell]) for own in machines]
    columns, runs = [], []  # the water, the power, the unit, and the run's binary
    for k, (own, curve) in enumerate(zip(machines, curves, strict=True)):
        powers = np.linspace(*own.ends(cell), segments + 1)
        steps = np.diff(flows := np.interp(powers, *curve))
        for at, step in enumerate(steps):
            if at == 0 or step < steps[at - 1] - 1e-9:
                runs.append(len(columns))
                columns.append((flows[at], powers[at], k, runs[-1]))
            columns.append((step, powers[1] - powers[0], k, runs[-1]))
    cost, gives, unit, run = np.transpose(columns)
    whole, each = run == np.arange(len(run)), unit == np.arange(len(machines))[:, None]
    constraints = [
        optimize.LinearConstraint(gives, load, load),
        optimize.LinearConstraint(each * whole, ub=1),
        optimize.LinearConstraint(
            sparse.csr_array((np.eye(len(run)) - np.eye(len(run))[run.astype(int)])[~whole]), ub=0
        ),
    ]
    start = time.process_time()
    found = optimize.milp(
        cost, constraints=constraints, integrality=whole, bounds=(0, 1), options={"mip_rel_gap": ACCURACY / 2}
    )
    seconds, split = time.process_time() - start, each @ (gives * found.x)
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
            start, answer = time.process_time(), model(feed)
            times.append(time.process_time() - start)
        ours.append([answer["discharge"][0] if answer["feasible"][0] else np.nan, np.median(times)])
    met = np.isfinite(np.array(ours)[:, 0])
    found = {"hydroml": np.array(ours)[met]}
    for segments in 8, 16, 32:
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
