"""Opens the workspace's MLflow store, wherever the workspace has been moved to."""

import re
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from filelock import Timeout
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from hydroml.errors import HydromlError
from hydroml.journal import note
from hydroml.lifecycle.tracking.turns import taking_turns
from hydroml.lifecycle.workspace import Workspace, write_atomically

STUDY_TAG = "hydroml.study"
DAMAGED = re.compile("not a database|malformed|no such table")  # in SQLite's words
# MLflow would import these under the lock, and keep every other job waiting for seconds.
SQL_STORES = "mlflow.store.model_registry.sqlalchemy_store", "mlflow.store.tracking.sqlalchemy_store"
# Where MLflow keeps an absolute path.
LOCATIONS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("datasets", "dataset_source"),
]


def without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", uri)


def create_unless_busy(workspace: Workspace) -> None:
    """Creating the store takes seconds. One job does it at its start, while the others go on to fit."""
    if not workspace.database.exists():
        with suppress(Timeout), workspace.lock().acquire(blocking=False), open_store(workspace):
            pass


@contextmanager
def open_store(workspace: Workspace, *names: str) -> Iterator[MlflowClient]:
    """Holds the locks of the models with these `names`. Jobs on other models go on meanwhile."""
    uri, is_own = workspace.tracking_uri, workspace.tracking_uri == workspace.own_uri
    workspace.create()
    with ExitStack() as locks:
        for name in sorted(names, key=str.casefold):
            locks.enter_context(workspace.model_lock(name))
        try:
            if is_own:
                _prepare(workspace)
            with taking_turns(workspace.lock() if is_own else None):
                yield MlflowClient(uri, uri)
        except (MlflowException, SQLAlchemyError, sqlite3.Error) as error:
            cause = without_password(str(error).partition("\n")[0])
            if is_own and DAMAGED.search(str(error)):
                raise HydromlError("store_damaged", file=workspace.database, cause=cause) from error
            raise HydromlError("store_failed", uri=without_password(uri), cause=cause) from error


def _prepare(workspace: Workspace) -> None:
    """Under the workspace's lock, so that two jobs do not both create or migrate its store."""
    for module in SQL_STORES:
        import_module(module)
    with workspace.lock():
        if workspace.database.exists():
            _follow_move(workspace)
            _upgrade(workspace)
        else:
            _create(workspace)


def experiment_for(client: MlflowClient, workspace: Workspace, name: str, study: str) -> str:
    """One experiment for each model."""
    if experiment := client.get_experiment_by_name(name):
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)
    # A tracking server keeps the artifacts itself.
    served = workspace.tracking_uri.startswith(("http", "databricks"))
    location = None if served else (workspace.artifacts / name).as_uri()
    # The second tag makes MLflow's UI open on the runs, not on the traces of a language model.
    return client.create_experiment(
        name, location, {STUDY_TAG: study, "mlflow.experimentKind": "custom_model_development"}
    )


def _create(workspace: Workspace) -> None:
    """Elsewhere first: MLflow makes its tables step by step, and cannot open a store that has only some."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Workspace(Path(folder))
        MlflowClient(draft.own_uri, draft.own_uri).search_registered_models(max_results=1)
        write_atomically(workspace.database, draft.database.read_bytes())


def _upgrade(workspace: Workspace) -> None:
    """A newer MLflow refuses the tables of an older one. A copy is migrated, and the old file kept."""
    try:
        MlflowClient(workspace.own_uri, workspace.own_uri)
    except MlflowException as error:
        if "out-of-date database schema" not in str(error):
            raise
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            draft, old = Workspace(Path(folder)), workspace.database.read_bytes()
            draft.database.write_bytes(old)
            command = [sys.executable, "-m", "mlflow", "db", "upgrade", draft.own_uri]
            if subprocess.run(command, capture_output=True, check=False).returncode:
                raise
            write_atomically(backup := workspace.database.with_suffix(".db.bak"), old)
            with (
                closing(sqlite3.connect(draft.database)) as new,
                closing(sqlite3.connect(workspace.database)) as own,
            ):
                new.backup(own)
        note("store_upgraded", file=workspace.database, backup=backup)


def _follow_move(workspace: Workspace) -> None:
    here = workspace.artifacts.as_uri() + "/"
    with closing(sqlite3.connect(workspace.database, timeout=60)) as database, database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiment_tags'").fetchone():
            return
        query = "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id) "
        query += "WHERE key = ?"
        roots = {location.rpartition("/")[0] + "/" for (location,) in database.execute(query, [STUDY_TAG])}
        for old in roots - {here}:
            if not re.fullmatch("file:.*/artifacts/", old):
                continue
            for table, column in LOCATIONS:
                database.execute(
                    f"UPDATE {table} SET {column} = replace({column}, :old, :here) "
                    f"WHERE instr({column}, :old)",
                    {"here": here, "old": old},
                )
            note("workspace_moved", folder=workspace.root)
