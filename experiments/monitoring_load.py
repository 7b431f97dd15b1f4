"""The live monitor under load, and under kills. Models are release 0.1.0's, and the samples are simulated.

    monitoring_load.py pace [SECONDS] [own]   200 units with three models, a sample a second, on one core
    monitoring_load.py memory                 a million samples
    monitoring_load.py kills                  50 kills, against `hydroml monitor`
    monitoring_load.py plain OLD              no plant file, against the source of another release in OLD

With `own`, each unit has its own copy of each model.
"""

import http.client
import json
import os
import random
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

from hydroml.simulate import machine_states, vibration

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plants import PlantServer, as_monitor, released, write_plant
from support import Server

MODELS = ["demo-vibration", "demo-states", "demo-resonance"]
UNITS = [f"G{k}" for k in range(200)]


def log(rows: int, faults: int = 0) -> pd.DataFrame:
    """Columns for all three models. One row in `faults` has a vibration far past the trip limit."""
    table = machine_states.unit_log(rows).drop(columns=["Time", "Mode"])
    head = vibration.unit_log(rows)["head"]
    noise = np.random.default_rng(0).lognormal(0, 0.08, (2, rows))
    for name, own in zip(("overall", "rope"), noise, strict=True):
        table[name] = own * vibration.LEVELS[name](head, table["Opening [%]"].to_numpy())
    if faults:
        table.loc[::faults, "overall"] = 7.0
    return table.assign(head=head, n_ed=0.28, q_ed=0.12, cone_pressure=130e3).round(4)


def prepared(folder: Path, own: bool = False) -> None:
    released(folder, "vibration-map", "states", "resonance")
    for unit in UNITS if own else ():
        for name in MODELS:
            shutil.copytree(folder / "models" / name, folder / "models" / f"{name}-{unit}")
    write_plant(folder, {unit: {"models": [name + f"-{unit}" * own for name in MODELS]} for unit in UNITS})


def post(connection: http.client.HTTPConnection, unit: str, records: object) -> None:
    connection.request("POST", f"/units/{unit}/samples", json.dumps(records))
    reply = connection.getresponse()
    text = reply.read()
    assert reply.status == 200, text


def pace(folder: Path, seconds: str = "40", own: str = "") -> None:
    """An event is stored when its sample is answered. Its delay counts from when the sample was due."""
    prepared(folder, bool(own))
    records, cores = (
        log(int(seconds) + len(UNITS), faults=10).to_dict("records"),
        sorted(os.sched_getaffinity(0)),
    )
    os.sched_setaffinity(0, cores[:1])
    with PlantServer(folder) as server:
        os.sched_setaffinity(0, cores[1:] or cores)
        process, start = psutil.Process(server.process.pid), time.time() + 1
        before, delays = sum(process.cpu_times()[:2]), []

        def send(k: int) -> None:
            connection = http.client.HTTPConnection(server.address)
            for second in range(int(seconds)):
                # All units at the same instant, which is the hardest case.
                time.sleep(max(0, start + second - time.time()))
                post(connection, UNITS[k], records[k + second] | {"time": start + second})
                delays.append((time.time() - start - second, records[k + second]["overall"] == 7))

        with ThreadPoolExecutor(len(UNITS)) as pool:
            list(pool.map(send, range(len(UNITS))))
        busy = (sum(process.cpu_times()[:2]) - before) / int(seconds)
        late = np.array([delay for delay, is_event in delays if is_event])
        trips = len(server.listed(level="trip"))
        print(f"{len(delays)} samples, {len(late)} of them past the trip limit, {trips} trips stored")
        print(
            "delay: median {:.2f} s, 99 % {:.2f} s, most {:.2f} s".format(*np.quantile(late, [0.5, 0.99, 1]))
        )
        print(f"memory {process.memory_info().rss / 1e6:.0f} MB, {100 * busy:.0f} % of one core")


def memory(folder: Path) -> None:
    prepared(folder)
    records, rows = log(2000, faults=500).to_dict("records"), 100
    with PlantServer(folder) as server:
        connection, process = http.client.HTTPConnection(server.address), psutil.Process(server.process.pid)
        for turn in range(1_000_000 // rows // len(UNITS)):
            piece = [records[k % 2000] | {"time": 1.7e9 + k} for k in range(turn * rows, (turn + 1) * rows)]
            for unit in UNITS:
                post(connection, unit, piece)
            if (turn + 1) % 5 == 0:
                print(
                    f"{(turn + 1) * rows * len(UNITS)} samples: {process.memory_info().rss / 1e6:.0f} MB",
                    flush=True,
                )
        size = (folder / "events.db").stat().st_size
        print(f"{size / 3e6:.0f} bytes on disk for each sample and model")


def kills(folder: Path) -> None:
    import hydroml

    released(folder, "vibration-map", "states")
    write_plant(folder, {"G1": {"models": MODELS[:2], "silence": "1 h"}})
    table, chance = log(60_000, faults=97), random.Random(0)
    table.loc[table.index % 900 > 700, ["rope", "Shaft runout [um]"]] *= 1.4
    table.loc[table.index % 1300 > 1250, "rope"] = 0.3
    table.insert(0, "Time", pd.date_range("2025-01-01", periods=len(table), freq="10min").astype(str))
    sent, acknowledged = 0, set()
    for _ in range(50):
        with PlantServer(folder) as server:
            threading.Timer(chance.uniform(0.02, 0.6), server.process.kill).start()
            try:
                while True:
                    end = min(sent + chance.randint(1, 40), len(table) - 1)
                    server.post("G1", table[sent:end])
                    sent = end
                    for event in server.listed(open=True)[:1]:
                        server.http.post(
                            f"/events/{event['id']}/acknowledge", json={"by": "A"}
                        ).raise_for_status()
                        acknowledged.add(event["id"])
            except httpx.TransportError:
                pass
    table = table[: sent + 41]
    with PlantServer(folder) as server:
        server.post("G1", table[sent:])
        events, stored = server.listed(), server.http.get("/units/G1/export").text.count("\n") - 1
    whole = pd.concat([hydroml.monitor(name, table, workspace=folder) for name in MODELS[:2]])
    kept = acknowledged & {event["id"] for event in events if event["acknowledged"]}
    print(
        f"{stored} of {len(table)} samples stored; {len(kept)} of {len(acknowledged)} acknowledgements kept"
    )
    print(f"{len(events)} events; equal to those of monitor: {as_monitor(events) == as_monitor(whole)}")


def plain(folder: Path, old: str) -> None:
    """The server's own processor time for a request of one row, in turns."""
    released(folder, "vibration-map")
    tensors = [
        {"name": k, "shape": [1], "datatype": "FP64", "data": [v]}
        for k, v in (("head", 310), ("opening", 60))
    ]
    bodies = {"/v2/models/demo-vibration/infer": {"inputs": tensors}}
    bodies["/models/demo-vibration/predict"] = {"head": 310.0, "opening": 60.0}

    def cost(server: Server, path: str) -> float:
        connection, body = http.client.HTTPConnection(server.address), json.dumps(bodies[path]).encode()
        process = psutil.Process(server.process.pid)
        before = sum(process.cpu_times()[:2])
        for _ in range(3000):
            connection.request("POST", path, body)
            assert connection.getresponse().read()
        return (sum(process.cpu_times()[:2]) - before) / 3000

    with (
        Server(folder / "models") as now,
        Server(folder / "models", env={"PYTHONPATH": f"{old}/serve"}) as then,
    ):
        for path in bodies:
            new, before = 1e6 * np.median([[cost(now, path), cost(then, path)] for _ in range(5)], axis=0)
            print(f"{path}: {new:.0f} µs against {before:.0f} µs, ratio {new / before:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"pace": pace, "memory": memory, "kills": kills, "plain": plain}[sys.argv[1]](
            Path(scratch), *sys.argv[2:]
        )
