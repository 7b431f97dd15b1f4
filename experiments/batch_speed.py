"""`predict` and `monitor` on a long file, beside pyarrow's reading and writing plus the bare ONNX call.

Arguments: a workspace after `hydroml demo`, the number of rows, and COMMAND:MODEL pairs. The rows are
simulated: each input swings slowly over its range, and each measured output scatters about the answer.
Times are seconds of CPU in one process, after the imports.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow
from common import print_markdown
from pyarrow import csv

import hydroml
from hydroml.cli.options import write_frame
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import Workspace
from hydroml_serve.models.model import Model, flat_columns


def write_log(model: Model, rows: int, measured: bool, file: Path) -> None:
    random, steps = np.random.default_rng(0), np.arange(rows)
    columns = {}
    for k, port in enumerate(own for own in model.card.inputs if not own.optional):
        low, high = port.range
        share = 0.5 + 0.3 * np.sin(steps / (50 + 17 * k)) + random.normal(0, 0.01, rows)
        columns[port.name] = (low + (high - low) * share).round(4)
    if measured:
        answers = model(columns)
        for port in model.card.outputs:
            if port.column:
                columns[port.name] = (answers[port.name] * random.lognormal(0, 0.1, rows)).round(4)
    units = {port.name: port.unit for port in (*model.card.inputs, *model.card.outputs)}
    titled = {f"{name} [{units[name]}]" if units[name] else name: own for name, own in columns.items()}
    csv.write_csv(pyarrow.table({"time": np.datetime64("2025-01-01T00:00:00") + 60 * steps} | titled), file)


def floor(model: Model, command: str, file: Path, output: Path) -> None:
    table = csv.read_csv(file)
    columns = {title.partition(" [")[0]: table[title] for title in table.column_names}
    feed = {name: own.to_numpy() for name, own in columns.items() if name in model.inputs}
    answers = flat_columns(model(feed))
    csv.write_csv(pyarrow.table(feed | answers) if command == "predict" else table, output)


def own_way(command: str, name: str, workspace: str, file: Path, output: Path) -> None:
    write_frame(getattr(hydroml, command)(name, file, workspace=workspace), output)


def cpu_seconds(job: Callable[[], None]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    workspace, count, *pairs = sys.argv[1:]
    found = []
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "log.csv"), Path(scratch, "answers.csv")
        for command, name in (pair.split(":") for pair in pairs):
            champion = load_champion(name, Workspace.at(workspace))[0]
            jobs = (
                partial(own_way, command, name, workspace, *files),
                partial(floor, champion, command, *files),
            )
            for rows in 1000, int(count):  # the first turn does the imports
                write_log(champion, rows, command == "monitor", files[0])
                own, least = map(cpu_seconds, jobs)
            found.append([command, name, own, least, own / least])
    print_markdown(["Command", "Model", "hydroml, s", "Floor, s", "Ratio"], found)
