"""Real champions beside the health route and `mlflow models serve`, under wrk on loopback.

Arguments: a folder of models, such as that of `hydroml demo`, and the names of those to try; by default all
that take a table row, but for dispatch. One row in each request, 16 connections, one worker. With
`--before CHECKOUT` it measures one connection instead, beside the server of that earlier checkout.
"""

import argparse
import shutil
import subprocess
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


def rate(server: Running, folder: Path, path: str, request: object = None, connections: int = 16) -> float:
    if request is None:
        command = ["wrk", "-t1", "-c16", f"-d{SECONDS}s", f"http://127.0.0.1:{server.port}{path}"]
        wrk = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    else:
        wrk = server.load(folder, path, request, SECONDS, connections)
    found, _, failures = summary(wrk)
    assert not failures, path
    return found


def rival_rate(file: Path, folder: Path) -> float:
    from hydroml.lifecycle.tracking.runs import save_model

    shutil.rmtree(folder / "flavour", ignore_errors=True)
    save_model(onnx.load(file), folder / "flavour")
    request = {"inputs": {name: own.tolist() for name, own in middle_row(Model(file)).items()}}
    with started(rivals.mlflow, folder, "/ping") as server:
        return median(rate(server, folder, "/invocations", request) for _ in range(ROUNDS))


def champions(root: Path, names: list[str]) -> dict[str, Path]:
    folders = [root / name for name in names] or sorted(own.parent for own in root.glob("*/champion"))
    files = {own.name: own / str(layout.champion(own)) / layout.MODEL_FILE for own in folders}
    return {name: file for name, file in files.items() if names or takes_table_row(Model(file))}


def takes_table_row(model: Model) -> bool:
    return model.card.study != "dispatch" and all(own.ndim == 1 for own in model.blank_row().values())


def many_connections(files: dict[str, Path], asked: dict[str, Any], place: Path) -> None:
    asked = {"health route": (HEALTH, None)} | asked
    rates: dict[str, list[float]] = {name: [] for name in asked}
    with started(rivals.hydroml, place, f"/v2/models/{next(iter(files))}/ready") as running:
        # In turns, so that a slow spell of the machine falls on all alike.
        for name in [*asked] * ROUNDS:
            rates[name].append(rate(running, place, *asked[name]))
    own = {name: median(found) for name, found in rates.items()}
    print(f"The health route: {(health := own.pop('health route')):.0f} requests a second.\n")
    print_markdown(
        ["Model", "Requests/s", "÷ health route", "mlflow models serve", "÷ MLflow"],
        (
            [
                name,
                round(found),
                found / health,
                round(rival := rival_rate(files[name], place)),
                found / rival,
            ]
            for name, found in own.items()
        ),
    )


def one_connection(asked: dict[str, Any], place: Path, checkout: Path) -> None:
    def earlier(folder: Path, port: int) -> list[str]:
        return ["env", f"PYTHONPATH={checkout / 'serve'}", *rivals.hydroml(folder, port)]

    ready, rows = f"/v2/models/{next(iter(asked))}/ready", []
    with started(earlier, place, ready) as before, started(rivals.hydroml, place, ready) as now:
        for name, request in asked.items():
            rates = [
                [rate(own, place, *request, connections=1) for own in (before, now)] for _ in range(ROUNDS)
            ]
            old, new = 1e6 / np.median(rates, axis=0)
            rows.append([name, round(old), round(new), new / old])
    print_markdown(["Model", "Before, µs", "Now, µs", "Ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--before", type=Path, metavar="CHECKOUT")
    given = parser.parse_args()
    chosen = champions(given.root.resolve(), given.names)
    requests = {name: (f"/v2/models/{name}/infer", infer_request(Model(own))) for name, own in chosen.items()}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "models").symlink_to(given.root.resolve())
        if given.before:
            one_connection(requests, Path(scratch), given.before.resolve())
        else:
            many_connections(chosen, requests, Path(scratch))
