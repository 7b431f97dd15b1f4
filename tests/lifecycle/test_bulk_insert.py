"""A study's runs are written in one transaction, as MLflow's own client would have written them."""

import re
import sqlite3
from contextlib import closing

import pytest
from mlflow.entities import Dataset, DatasetInput, InputTag

from hydroml.lifecycle.tracking import runs
from hydroml.lifecycle.tracking.bulk_insert import insert_tree
from hydroml.lifecycle.tracking.run_tree import ChildRun, RunContent, log_tree
from hydroml.lifecycle.tracking.store import experiment_for, open_store
from hydroml.lifecycle.workspace import Workspace

pytestmark = pytest.mark.slow


@pytest.fixture
def content(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "now", lambda: 1_700_000_000_000)
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / "plot.png").write_bytes(b"picture")
    data = [DatasetInput(Dataset("log.csv", "abc", "local", "{}", "{}", "{}"), [InputTag("use", "training")])]
    values = {"rmse": 0.5, "r2": float("nan"), "curve.loss": [3, 1, float("inf"), 2]}
    trial = ChildRun("trial 1", {}, 0.1, "FAILED", RunContent(runs.as_parameters({"depth": 2}), []))
    own = RunContent(runs.as_parameters({"it's": "a'; --"}), runs.as_metrics(values), data, [trial])
    child = ChildRun(
        "trees", {"role": "winner", "long": "ü" * 9000}, 2.5, "FINISHED", own, tmp_path / "files"
    )
    return RunContent(runs.as_parameters({"seed": 0}), runs.as_metrics({"rmse": 0.5}), data, [child])


def stored(workspace, write):
    """Every row of every table after two studies, with numbers for its random names, and every file."""
    with open_store(workspace) as client:
        experiment = experiment_for(client, workspace, "g1", "hillchart")
        for _ in range(2):
            write(client, client.create_run(experiment, 1, run_name="g1"))
    with closing(sqlite3.connect(workspace.database)) as database:
        database.execute("UPDATE experiments SET creation_time = 0, last_update_time = 0")
        rows = [line for line in database.iterdump() if line.startswith("INSERT")]
        runs_in_order = [key for (key,) in database.execute("SELECT run_uuid FROM runs ORDER BY rowid")]
    files = [str(file) for file in workspace.artifacts.rglob("*.png")]
    text = "\n".join(rows + files).replace(workspace.root.as_posix(), "")
    for number, key in enumerate(runs_in_order):
        text = text.replace(key, f"run{number}")
    return sorted(re.sub("[0-9a-f]{32}", "id", text).split("\n"))


def test_one_transaction_gives_the_rows_and_files_that_mlflows_client_gives(tmp_path, content):
    place = Workspace(tmp_path / "bulk")
    expected = stored(Workspace(tmp_path / "client"), lambda client, run: log_tree(client, run, content))
    assert sum("plot.png" in line for line in expected) == 2
    assert stored(place, lambda client, run: insert_tree(place, run, content)) == expected


def test_a_store_with_other_columns_is_left_to_mlflows_client(tmp_path, content):
    with open_store(place := Workspace(tmp_path / "plant")) as client:
        run = client.create_run(experiment_for(client, place, "g1", "hillchart"))
        with closing(sqlite3.connect(place.database)) as database:
            database.execute("ALTER TABLE metrics ADD COLUMN unit TEXT")
        assert not insert_tree(place, run, content)
        assert len(client.search_runs([run.info.experiment_id])) == 1
