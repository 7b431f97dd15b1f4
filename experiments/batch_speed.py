"""`predict` and `monitor` on a long file, beside pyarrow's reading and writing plus the bare ONNX call.

Arguments: a workspace after `hydroml demo`, the number of rows, and COMMAND:MODEL pairs. The rows are
simulated: each input swings slowly over its range, and each measured output scatters about the answer. To a
`states` model all such rows are an alarm. COMMAND:MODEL:LOG repeats the rows of that CSV file instead.
Times are seconds of CPU in one process, after the imports. The floor's ONNX call takes all rows at once, even
where a model's history makes each row depend on the one before.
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
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.rules import rule_for


def simulated(model: Model, rows: int, measured: bool) -> dict[str, np.ndarray]:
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
    return columns


def repeated(model: Model, rows: int, log: Path) -> dict[str, np.ndarray]:
    table = PostedTable.from_csv(log.read_bytes(), [model.card])
    columns = table.inputs(model.card, rule_for(model.card).ports, strict=False)
    return {name: np.resize(own, rows) for name, own in columns.items()}


def write_log(model: Model, columns: dict[str, np.ndarray], file: Path) -> None:
    steps = np.arange(len(next(iter(columns.values()))))
    units = {port.name: port.unit for port in (*model.card.inputs, *model.card.outputs)}
    titled = {f"{name} [{units[name]}]" if units[name] else name: own for name, own in columns.items()}
    csv.write_csv(pyarrow.table({"time": np.datetime64("2025-01-01T00:00:00") + 600 * steps} | titled), file)


def floor(model: Model, command: str, file: Path, output: Path) -> None:
    table = csv.read_csv(file)
    columns = {title.partition(" [")[0]: table[title] for title in table.column_names}
    feed = {name: own.to_numpy() for name, own in columns.items() if name in model.inputs}
    answers = flat_columns({name: own for name, own in model(feed).items() if name != "history"})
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
        for command, name, *log in (pair.split(":") for pair in pairs):
            champion = load_champion(name, Workspace.at(workspace))[0]
            jobs = (
                partial(own_way, command, name, workspace, *files),
                partial(floor, champion, command, *files),
            )
            for rows in 1000, int(count):  # the first turn does the imports
                columns = (
                    repeated(champion, rows, Path(*log))
                    if log
                    else simulated(champion, rows, command == "monitor")
                )
                write_log(champion, columns, files[0])
                own, least = map(cpu_seconds, jobs)
            found.append([command, name, "the demo's log" if log else "swings", own, least, own / least])
    print_markdown(["Command", "Model", "Rows", "hydroml, s", "Floor, s", "Ratio"], found)
