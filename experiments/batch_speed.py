"""`predict` and `monitor` on a long file, beside pyarrow's reading and writing plus the bare ONNX call.

Arguments: a workspace after `hydroml demo`, and optionally the number of rows and COMMAND:MODEL pairs. The
rows are simulated: each input swings slowly over its range, and each measured output scatters about the
answer. To a `states` model all such rows are an alarm. COMMAND:MODEL:LOG repeats the rows of that file in the
workspace instead, or the indicators of that recording.
Times are seconds of CPU in one process, after the imports. The floor's ONNX call takes all rows at once, even
where a model's history makes each row depend on the one before.
"""

import argparse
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
from hydroml_serve.models.model import PIECE_ROWS, Model, flat_columns
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY
from hydroml_serve.monitoring.rules import rule_for

TEMPERATURES, SURGE = "demo-normal-behaviour", "demo-instability-indicators"
TURNS = 3  # of which the one with the median ratio counts
CASES = [
    *(f"predict:demo-{name}" for name in ("hill", "cam", "unit", "vibration", "states")),
    f"predict:{TEMPERATURES}",
    f"predict:{SURGE}",
    "monitor:demo-unit",
    "monitor:demo-vibration",
    "monitor:demo-vibration:demo/vibration-map/later.csv",
    "monitor:demo-states",
    "monitor:demo-states:demo/states/later.csv",
    f"monitor:{TEMPERATURES}",
    f"monitor:{TEMPERATURES}:demo/normal-behaviour/healthy.csv",
    f"monitor:{TEMPERATURES}:demo/normal-behaviour/later.csv",
    f"monitor:{SURGE}",
    f"monitor:{SURGE}:demo/instability/later.tdms",
]


def at_once(model: Model, feed: dict[str, np.ndarray], step: float) -> dict[str, np.ndarray]:
    """The bare ONNX call. It drops the histories piece by piece, since gathering them takes gigabytes."""
    count, parts = len(next(iter(feed.values()))), []
    feed = feed | ({ELAPSED: np.full(count, step)} if ELAPSED in model.inputs else {})
    for at in range(0, count, PIECE_ROWS):
        parts.append(model({name: own[at : at + PIECE_ROWS] for name, own in feed.items()}))
        parts[-1].pop(HISTORY, None)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def simulated(model: Model, rows: int, measured: bool, step: float) -> dict[str, np.ndarray]:
    random, steps = np.random.default_rng(0), np.arange(rows)
    columns = {}
    for k, port in enumerate(rule_for(model.card).inputs):
        low, high = port.range
        share = 0.5 + 0.3 * np.sin(steps / (50 + 17 * k)) + random.normal(0, 0.01, rows)
        columns[port.name] = (low + (high - low) * share).round(4)
    if measured:
        answers = at_once(model, columns, step)
        for port in model.card.outputs:
            if port.column:
                columns[port.name] = (answers[port.name] * random.lognormal(0, 0.1, rows)).round(4)
    return columns


def repeated(model: Model, rows: int, log: Path) -> dict[str, np.ndarray]:
    if log.suffix == ".csv":
        text = log.read_bytes()
    else:
        indicators = hydroml.indicators(log, study=next(log.parent.glob("*.yaml")))
        text = indicators.to_csv(index=False, float_format="%.6g").encode()
    table = PostedTable.from_csv(text, [model.card])
    columns = table.inputs(model.card, rule_for(model.card).ports, strict=False)
    return {name: np.resize(own, rows) for name, own in columns.items()}


def write_log(model: Model, columns: dict[str, np.ndarray], file: Path, step: float) -> None:
    """A model of windows gets the seconds of its own hop, and any other gets dates."""
    steps, hop = np.arange(len(next(iter(columns.values())))), model.card.extras.get("hop")
    times = hop * steps if hop else np.datetime64("2025-01-01T00:00:00") + round(step) * steps
    units = {port.name: port.unit for port in (*model.card.inputs, *model.card.outputs)}
    titled = {f"{name} [{units[name]}]" if units[name] else name: own for name, own in columns.items()}
    csv.write_csv(pyarrow.table({"time": times} | titled), file)


def floor(model: Model, command: str, step: float, file: Path, output: Path) -> None:
    table = csv.read_csv(file)
    columns = {title.partition(" [")[0]: table[title] for title in table.column_names}
    feed = {name: np.asarray(own, float) for name, own in columns.items() if name in model.inputs}
    answers = flat_columns(at_once(model, feed, step))
    csv.write_csv(pyarrow.table(feed | answers) if command == "predict" else table, output)


def own_way(command: str, name: str, workspace: str, file: Path, output: Path) -> None:
    write_frame(getattr(hydroml, command)(name, file, workspace=workspace), output)


def cpu_seconds(job: Callable[[], None]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace")
    parser.add_argument("rows", type=int, nargs="?", default=500_000)
    parser.add_argument("pairs", nargs="*", default=CASES)
    parser.add_argument("--step", type=float, default=600.0, help="whole seconds between two rows")
    given = parser.parse_args()
    workspace, step, found = given.workspace, given.step, []
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "log.csv"), Path(scratch, "answers.csv")
        for command, name, *log in (pair.split(":") for pair in given.pairs):
            champion = load_champion(name, Workspace.at(workspace))[0]
            jobs = (
                partial(own_way, command, name, workspace, *files),
                partial(floor, champion, command, step, *files),
            )
            for rows in 1000, given.rows:  # the short file does the imports
                columns = (
                    repeated(champion, rows, Path(workspace, *log))
                    if log
                    else simulated(champion, rows, command == "monitor", step)
                )
                write_log(champion, columns, files[0], step)
                turns = [tuple(map(cpu_seconds, jobs)) for _ in range(TURNS)]
            own, least = sorted(turns, key=lambda turn: turn[0] / turn[1])[TURNS // 2]
            found.append([command, name, Path(*log).name if log else "swings", own, least, own / least])
    print_markdown(["Command", "Model", "Rows", "hydroml, s", "Floor, s", "Ratio"], found)
