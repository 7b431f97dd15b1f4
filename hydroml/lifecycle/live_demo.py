"""`hydroml demo --live`: trains a model, starts the server on a plant file, and feeds it simulated units."""

import http.client
import json
import os
import sys
import threading
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import yaml

from hydroml.errors import HydromlError
from hydroml.journal import note, unheard
from hydroml.lifecycle.servers import LOOPBACK, free_address, start_process, supervise
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.tables import save_csv
from hydroml.simulate import plant, vibration
from hydroml_serve.settings import KEY_VARIABLE

MODEL = "demo-live-vibration"
PAUSE = 0.25  # s between two samples
STUDY = {
    "study": "vibration-map",
    "name": MODEL,
    "data": "healthy.csv",
    "time": "time",
    "inputs": {"head": {"column": "head", "unit": "m"}, "opening": {"column": "opening", "unit": "%"}},
    "outputs": {name: {"column": name, "unit": "mm/s"} for name in plant.INDICATORS},
    "candidates": ["thin-plate-spline"],
}


def prepare(place: Workspace) -> Path:
    """The plant file, with an empty store. The model is trained only once."""
    folder = place.root / "demo" / "live"
    place.create()
    folder.mkdir(parents=True, exist_ok=True)
    if not (place.models / MODEL).is_dir():
        note("live_demo_trains")
        from hydroml.lifecycle.run import run

        save_csv(vibration.unit_log(2000), folder / "healthy.csv")
        (folder / "vibration-map.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
        with unheard():
            run(folder / "vibration-map.yaml", workspace=place.root)
    for file in folder.glob("demo-events.db*"):
        file.unlink()
    units = {name: {"models": [MODEL], "silence": "5 s"} for name in plant.UNITS}
    entries = {"name": "Simulated plant", "store": "demo-events.db", "units": units}
    (folder / "plant.yaml").write_text(yaml.safe_dump(entries, sort_keys=False))
    return folder / "plant.yaml"


def feed(port: int, ended: threading.Event, pause: float = PAUSE) -> None:
    """A healthy week at once, and then a sample at each pause."""
    streams = {unit: plant.samples(unit) for unit in plant.UNITS}
    # Far enough back for the first round to end before today.
    first = (time.time() // plant.STEP - plant.ROUND) * plant.STEP
    keys = os.environ.get(KEY_VARIABLE, "").split()
    headers = {"X-API-Key": os.fsencode(keys[0])} if keys else {}
    for end in count(plant.HEALTHY):
        rows = range(0 if end == plant.HEALTHY else end - 1, end)
        times = [datetime.fromtimestamp(first + row * plant.STEP, UTC).isoformat() for row in rows]
        for unit, stream in streams.items():
            if records := [{"time": at, **own} for at, own in zip(times, stream, strict=False) if own]:
                with (
                    suppress(OSError),
                    closing(http.client.HTTPConnection(LOOPBACK, port, timeout=30)) as server,
                ):
                    server.request("POST", f"/units/{unit}/samples", json.dumps(records), headers)
                    server.getresponse().read()
        if ended.wait(pause):
            return


def live_demo(port: int, workspace: PathLike | None) -> None:
    """Runs until it is stopped."""
    place, ended = Workspace.at(workspace), threading.Event()
    free_address(LOOPBACK, port)
    file = prepare(place)
    log = file.with_name("server.log")
    command = [sys.executable, "-m", "hydroml_serve", str(place.models), "--plant", str(file)]
    server = start_process([*command, "--port", str(port)], {}, log)

    def is_ready() -> bool:
        with suppress(OSError), closing(http.client.HTTPConnection(LOOPBACK, port, timeout=1)) as probe:
            if b'"serving"' in log.read_bytes():
                probe.connect()
                return True
        return False

    def begin() -> None:
        threading.Thread(target=feed, args=(port, ended), daemon=True).start()
        note("live_demo_ready", url=f"http://{LOOPBACK}:{port}/")

    try:
        if status := supervise(server, is_ready, begin):
            raise HydromlError("live_demo_failed", status=status, log=log)
    finally:
        ended.set()
