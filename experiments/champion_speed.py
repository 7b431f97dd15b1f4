"""Real champions beside the health route and `mlflow models serve`, under wrk on loopback.

Arguments: a folder of models, such as that of `hydroml demo`, and the names of those to try. One row in each
request, 16 connections, one worker. MLflow serves the first model only, since it is slow to start.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import onnx
import server_rivals as rivals
from common import print_markdown
from server_speed import Running, started, summary

from hydroml_serve.models import layout
from hydroml_serve.models.model import Model

ROUNDS, SECONDS, HEALTH = 3, 1, "/v2/health/live"


def middle_row(model: Model) -> dict[str, np.ndarray]:
    ranges = {port.name: port.range for port in model.card.inputs if port.range}
    blank = model.blank_row()
    return {name: np.full_like(own, np.mean(ranges.get(name, 0))) for name, own in blank.items()}


def infer_request(model: Model) -> dict[str, Any]:
    return {
        "inputs": [
            {"name": name, "shape": own.shape, "datatype": model.inputs[name].datatype, "data": own.tolist()}
            for name, own in middle_row(model).items()
        ]
    }


def rate(server: Running, folder: Path, path: str, request: object = None) -> float:
    if request is None:
        command = ["wrk", "-t1", "-c16", f"-d{SECONDS}s", f"http://127.0.0.1:{server.port}{path}"]
        wrk = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    else:
        wrk = server.load(folder, path, request, SECONDS)
    found, _, failures = summary(wrk)
    assert not failures, path
    return found


def rival_rate(file: Path, folder: Path) -> float:
    from hydroml.lifecycle.tracking.runs import save_model

    save_model(onnx.load(file), folder / "flavour")
    request = {"inputs": {name: own.tolist() for name, own in middle_row(Model(file)).items()}}
    with started(rivals.mlflow, folder, "/ping") as server:
        return median(rate(server, folder, "/invocations", request) for _ in range(ROUNDS))


if __name__ == "__main__":
    root, names = Path(sys.argv[1]).resolve(), sys.argv[2:]
    files = {name: root / name / str(layout.champion(root / name)) / layout.MODEL_FILE for name in names}
    asked = {"health route": (HEALTH, None)}
    asked |= {name: (f"/v2/models/{name}/infer", infer_request(Model(file))) for name, file in files.items()}
    rates: dict[str, list[float]] = {name: [] for name in asked}
    with tempfile.TemporaryDirectory() as scratch:
        (place := Path(scratch)).joinpath("models").symlink_to(root)
        with started(rivals.hydroml, place, f"/v2/models/{names[0]}/ready") as running:
            # In turns, so that a slow spell of the machine falls on all alike.
            for name in [*asked] * ROUNDS:
                rates[name].append(rate(running, place, *asked[name]))
        own = {name: median(found) for name, found in rates.items()}
        rows = [[name, round(found), found / own["health route"]] for name, found in own.items()]
        print_markdown(["Route", "Requests/s", "÷ health route"], rows)
        sys.stdout.flush()
        rival = rival_rate(files[names[0]], place)
    print(
        f"\nmlflow models serve, {names[0]}: {rival:.0f} a second. hydroml ÷ it: {own[names[0]] / rival:.1f}"
    )
