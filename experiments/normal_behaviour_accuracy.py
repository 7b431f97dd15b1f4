"""Normal behaviour on a real unit and on a simulated one. Name the parts to run, or none for all.

blocks   the RMSE of each candidate over five blocks of time of plant-scada
faults   trained up to 1 October: the events after it, with and without added faults
year     simulated: false warnings in a year, and a slow drift
sister   simulated: three days with start_from, against training from scratch
"""

import sys
import tempfile

import numpy as np
import pandas as pd
from common import DATA, print_markdown

import hydroml
from hydroml.simulate.thermal import INPUTS, OUTPUTS, unit_log

PLANT = DATA / "plant-scada"
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
QUICK = ["linear", "lags-linear", "thermal"]


def simulated(name, log, workspace, **keys):
    study = {"study": "normal-behaviour", "name": name, "time": "Time", "inputs": INPUTS, "outputs": OUTPUTS}
    return hydroml.run(study | {"candidates": QUICK} | keys, data=log, workspace=workspace)


def warnings(name, log, workspace):
    events = hydroml.monitor(name, log, workspace=workspace)
    return events[events.level == "warning"].assign(start=lambda own: pd.to_datetime(own.start)), events


def blocks(workspace):
    result = hydroml.run(
        PLANT / "normal-behaviour.yaml",
        overrides={"healthy": [None, None], "name": "all"},
        workspace=workspace,
    )
    winners = {name: own["winner"] for name, own in result.results["outputs"].items()}
    # On all rows, also those in which the model says that it is unsure.
    squares = result.out_of_fold.assign(error=lambda own: (own.measured - own.predicted) ** 2)
    table = np.sqrt(squares.pivot_table("error", "candidate", "output"))[list(winners)]
    table.loc["the winners"] = [table[name][winner] for name, winner in winners.items()]
    table["Geometric mean"] = np.exp(np.log(table).mean(axis=1))
    print_markdown(["Candidate", *table], [*table.itertuples(), ["won by", *winners.values(), ""]])


def faults(workspace):
    result = hydroml.run(PLANT / "normal-behaviour.yaml", workspace=workspace)
    print(*result.findings, sep="\n")
    log = pd.read_csv(PLANT / "log.csv", parse_dates=["data_hora"])
    log, onset = log[log.data_hora >= "2025-09-27"], pd.Timestamp("2025-10-02")
    print(warnings(result.name, log, workspace)[1].to_string())
    rows = []
    for size, columns in (
        (3, ["temp_manc_esc_comb"]),
        (3, ["temp_manc_rad_guia"]),
        (10, ["temp_enrol_fase_A", "temp_nucleo"]),
    ):
        faulty = log[log.data_hora < "2025-10-06"].copy()
        faulty.loc[faulty.data_hora >= onset, columns] += size
        for event in warnings(result.name, faulty, workspace)[0].itertuples():
            rows.append([f"{size} K on {columns}", event.indicator, (event.start - onset) / HOUR, event.peak])
    print_markdown(["Added", "Reported", "After [h]", "Peak [K]"], rows)


def year(workspace):
    rows = []
    for seed, (days, first) in enumerate([(60, 0), (60, 180), (365, 0)]):
        name, later = f"unit{seed}", unit_log(365, 100 + seed, first + days)
        simulated(name, unit_log(days, seed, first), workspace)
        false, events = warnings(name, later, workspace)
        found = []
        for k, column in enumerate(OUTPUTS.values()):
            onset = later.Time[0] + (10 + 90 * k) * DAY
            faulty = later[later.Time.between(onset - 3 * DAY, onset + 16 * DAY)].copy()
            faulty[column] += (0.2 * (faulty.Time - onset) / DAY).clip(0)
            own = warnings(name, faulty, workspace)[0]
            own = own[(own.start > onset) & own.indicator.str.contains(list(OUTPUTS)[k])]
            found.append(0.2 * (own.start.min() - onset) / DAY)
        rows.append(
            [f"{days} days from day {first}", len(false), sum(events.level == "out_of_domain"), *found]
        )
    print_markdown(["Trained on", "False warnings (12 stated)", "out_of_domain", *OUTPUTS], rows)


def sister(workspace):
    simulated("parent", unit_log(90, 0), workspace)
    rows = []
    for seed in 1, 2, 3:
        log = unit_log(50, seed, 100, sister=True)
        cut = log.Time[0] + 30 * DAY
        test, errors = log[log.Time >= cut], []
        for k, (days, keys) in enumerate([(0, {}), (3, {}), (3, {"start_from": "parent"}), (30, {})]):
            name = f"sister{seed}-{k}" if days else "parent"
            if days:
                keys |= {"candidates": [*QUICK, "adapted", "fine-tuned"]} if keys else {}
                simulated(name, log[log.Time.between(cut - days * DAY, cut, "left")], workspace, **keys)
            answers = hydroml.predict(name, test, workspace=workspace)
            misses = (answers[list(OUTPUTS)] - test[list(OUTPUTS.values())].to_numpy())[144:]
            errors.append(float(np.exp(np.log(np.sqrt((misses**2).mean())).mean())))
        rows.append([seed, *errors])
    print_markdown(["Seed", "The parent", "3 days", "3 days with start_from", "30 days"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in blocks, faults, year, sister:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(folder)
