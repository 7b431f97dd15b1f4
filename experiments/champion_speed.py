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


def compared(running: Running, file: Path, asked: tuple[str, Any], place: Path) -> list[float]:
    """The rates of the health route, the model and MLflow, and the model's over each of the others.

    They are measured in turns, and each ratio within one turn, since a machine's speed drifts.
    """
    from hydroml.lifecycle.tracking.runs import save_model

    shutil.rmtree(place / "flavour", ignore_errors=True)
    save_model(onnx.load(file), place / "flavour")
    request = {"inputs": {name: own.tolist() for name, own in middle_row(Model(file)).items()}}
    with started(rivals.mlflow, place, "/ping") as rival:
        turn = (running, (HEALTH,)), (running, asked), (rival, ("/invocations", request))
        health, own, other = np.transpose(
            [[rate(s, place, *what) for s, what in turn] for _ in range(ROUNDS)]
        )
    return [
        *(round(median(rates)) for rates in (health, own, other)),
        median(own / health),
        median(own / other),
    ]


def champions(root: Path, names: list[str]) -> dict[str, Path]:
    folders = [root / name for name in names] or sorted(own.parent for own in root.glob("*/champion"))
    files = {own.name: own / str(layout.champion(own)) / layout.MODEL_FILE for own in folders}
    return {name: file for name, file in files.items() if names or takes_table_row(Model(file))}


def takes_table_row(model: Model) -> bool:
    return model.card.study != "dispatch" and all(own.ndim == 1 for own in model.blank_row().values())


def many_connections(files: dict[str, Path], asked: dict[str, Any], place: Path) -> None:
    with started(rivals.hydroml, place, f"/v2/models/{next(iter(files))}/ready") as running:
        print_markdown(
            ["Model", "Health route", "hydroml", "MLflow", "÷ health route", "÷ MLflow"],
            ([name, *compared(running, file, asked[name], place)] for name, file in files.items()),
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
