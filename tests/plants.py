"""A plant for the tests of monitoring: a model with limits that are plain to see, and logs for it."""

import socket
import tarfile

import numpy as np
import pandas as pd
import yaml

from onnx_files import card_as_metadata, graph, publish
from support import ROOT, Server


def LEVELS(healthy=1.0):
    """The level is `healthy` ± 20 % up to a head of 200 m. Its alarm is at 3 mm/s, and its trip at 4.5."""
    own = {"alarm": 3, "trip": 4.5, "warning_limit": 1.5, "memory": 20, "frozen_after": 12, "lowest": 0.5}
    overall = {"name": "overall", "unit": "mm/s", "range": [0.5, 1.5], "column": "Overall"}
    ends = {"overall": healthy, "overall_low": 0.8 * healthy, "overall_high": 1.2 * healthy}
    ends |= {"overall_alarm": 3.0, "overall_trip": 4.5}
    card = {
        "study": "vibration-map",
        "inputs": [{"name": "head", "unit": "m", "range": [0, 200], "column": "H", "column_unit": "ft"}],
        "outputs": [
            overall,
            *({"name": name, "unit": "mm/s"} for name in list(ends)[1:]),
            {"name": "in_domain"},
        ],
        "monitoring": {"indicators": {"overall": own}, "standstill": None, "step": 60, "signals": {}},
        "log": {"time": "Time"},
    }
    outputs = ", ".join(f"double[n] {name}" for name in ends)
    constants = ", ".join(f"double c_{name} = {{{value}}}" for name, value in ends.items())
    sums = "\n".join(f"{name} = Add(nothing, c_{name})" for name in ends)
    text = f"""levels (double[n] head) => ({outputs}, bool[n] in_domain)
        <{constants}, double top = {{200.0}}> {{
        nothing = Sub(head, head)
        {sums}
        in_domain = Less(head, top) }}"""
    return graph(text, **card_as_metadata(card))


def level_log(levels, first=0):
    """A row a minute, with a jitter that no sensor is frozen by."""
    rows = first + np.arange(len(levels))
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(rows, "min")
    return pd.DataFrame(
        {"time": times.astype(str), "head": 100.0, "overall": np.add(levels, 1e-4 * (rows % 7))}
    )


def released(folder, *studies):
    """Release 0.1.0's models, in folder/models, with logs for them in folder/inputs."""
    for study in studies:
        with tarfile.open(ROOT / "tests" / "releases" / "0.1.0" / "studies" / f"{study}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)


def write_plant(folder, units, **more):
    if not (folder / "models" / "levels").exists():
        publish(folder / "models", "levels", 1, LEVELS())
    units = {name: {"models": ["levels"]} | own for name, own in units.items()}
    (folder / "plant.yaml").write_text(
        yaml.safe_dump({"name": "riverside", "units": units} | more, sort_keys=False)
    )
    return folder / "plant.yaml"


class PlantServer(Server):
    def __init__(self, folder, *options, **more):
        super().__init__(folder / "models", "--plant", folder / "plant.yaml", *options, **more)

    def post(self, unit, log):
        reply = self.http.post(f"/units/{unit}/samples", content=log.to_csv(index=False))
        assert reply.status_code == 200, reply.text
        return reply.json()

    def listed(self, unit=None, **query):
        return self.http.get("/events", params={"unit": unit} | query).raise_for_status().json()

    def unit(self, name):
        return next(own for own in self.http.get("/units").json() if own["unit"] == name)

    def open(self, unit):
        return {(event["indicator"], event["level"]) for event in self.listed(unit, open=True)}


def as_monitor(events):
    """The fields that `hydroml monitor` has, in one order."""
    events = events.to_dict("records") if isinstance(events, pd.DataFrame) else events
    rows = [[e[key] for key in ("start", "end", "indicator", "level", "peak")] for e in events]
    return sorted(
        (*row[:4], None if pd.isna(row[4]) else round(row[4], 8)) for row in rows if row[2] != "silence"
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]
