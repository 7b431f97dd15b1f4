"""Writes a study's values and all its child runs to a workspace's own store, in one transaction.

MLflow's client needs four transactions for each run, and has no call that logs several. This module writes
the same rows, but only into tables that have exactly the columns listed here.
"""

import sqlite3
import uuid
from contextlib import closing
from typing import Any

from mlflow.entities import DatasetInput, Run

from hydroml.lifecycle.tracking import runs
from hydroml.lifecycle.tracking.run_tree import ChildRun, RunContent
from hydroml.lifecycle.workspace import Workspace

# In an order in which each row follows those that it refers to.
COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time end_time "
    "source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "key value run_uuid",
    "params": "key value run_uuid",
    "metrics": "key value timestamp step is_nan run_uuid",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
    "datasets": "dataset_uuid experiment_id name digest dataset_source_type dataset_source dataset_schema "
    "dataset_profile",
    "inputs": "input_uuid source_type source_id destination_type destination_id step",
    "input_tags": "input_uuid name value",
}


def _new_id() -> str:
    return uuid.uuid4().hex


class _Rows:
    """Collects the rows for each table, and copies the children's files to their places."""

    def __init__(self, database: sqlite3.Connection, parent: Run) -> None:
        self.experiment, self.user = int(parent.info.experiment_id), parent.info.user_id
        self.location = str(parent.info.artifact_uri).removesuffix(f"/{parent.info.run_id}/artifacts")
        self.tables: dict[str, list[tuple[Any, ...]]] = {table: [] for table in COLUMNS}
        query = "SELECT name, digest, dataset_uuid FROM datasets WHERE experiment_id = ?"
        self.datasets = {
            (name, digest): key for name, digest, key in database.execute(query, [self.experiment])
        }

    def add(self, run: str, content: RunContent) -> None:
        metrics = [(own.key, own.value, own.timestamp, own.step, False, run) for own in content.metrics]
        self.tables["params"] += [(own.key, own.value, run) for own in content.parameters]
        self.tables["metrics"] += metrics
        self.tables["latest_metrics"] += {row[0]: row for row in metrics}.values()
        for used in content.data:
            self._add_input(run, used)
        for child in content.children:
            self._add_child(run, child)

    def _add_input(self, run: str, used: DatasetInput) -> None:
        data, link = used.dataset, _new_id()
        if (key := (data.name, data.digest)) not in self.datasets:
            self.datasets[key] = _new_id()
            described = data.source_type, data.source, data.schema, data.profile
            self.tables["datasets"].append((self.datasets[key], self.experiment, *key, *described))
        self.tables["inputs"].append((link, "DATASET", self.datasets[key], "RUN", run, 0))
        self.tables["input_tags"] += [(link, tag.key, tag.value) for tag in used.tags]

    def _add_child(self, parent: str, child: ChildRun) -> None:
        run = _new_id()
        files = f"{self.location}/{run}/artifacts"
        about = child.name, "UNKNOWN", "", "", self.user, child.status, *child.times()
        self.tables["runs"].append((run, *about, "", "active", files, self.experiment, None))
        tags = child.tags_below(parent) | {"mlflow.runName": child.name}
        self.tables["tags"] += [(*tag, run) for tag in tags.items()]
        if child.files and (target := runs.local_path(files)):
            runs.copy_files(child.files, target)
        self.add(run, child.content)


def _has_known_tables(database: sqlite3.Connection) -> bool:
    return all(
        {row[1] for row in database.execute(f"PRAGMA table_info({table})")} == set(columns.split())
        for table, columns in COLUMNS.items()
    )


def insert_tree(workspace: Workspace, run: Run, content: RunContent) -> bool:
    """Does what `log_tree` does. In any other store it does nothing, and returns False."""
    if workspace.tracking_uri != workspace.own_uri or not runs.local_path(run.info.artifact_uri):
        return False
    with closing(sqlite3.connect(workspace.database, timeout=60)) as database:
        if not _has_known_tables(database):
            return False
        database.execute("PRAGMA foreign_keys = ON")
        rows = _Rows(database, run)
        rows.add(run.info.run_id, content)
        with workspace.lock(), database:
            for table, values in rows.tables.items():
                columns = COLUMNS[table].split()
                places = ", ".join("?" * len(columns))
                database.executemany(f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({places})", values)
    return True
