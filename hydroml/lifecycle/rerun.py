"""Repeats a stored run from what it stored."""

import io
import json
import re
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hydroml.errors import InputError, quoted
from hydroml.journal import Watcher, capture_notes, note
from hydroml.lifecycle.imports import start_store
from hydroml.lifecycle.result import OUT_OF_FOLD, RunResult
from hydroml.lifecycle.run import check_champion, fitted, linked
from hydroml.lifecycle.tracking import inputs
from hydroml.lifecycle.versions import has_registry
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.selection.registry import CANDIDATES_GROUP, defined_by, installed
from hydroml.studies.study_file import FileMember, StudyFile


def rerun(
    run_id: str,
    *,
    data: pd.DataFrame | None = None,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[PathLike] = (),
    workspace: PathLike | None = None,
    progress: Watcher | None = None,
) -> RunResult:
    """Repeats a run from the settings and tables that it stored, and registers the result as `run` does.

    A note says whether the predictions are the same as the first time. No code is stored, so give your own
    `candidates` or `plugins` again.

    Parameters
    ----------
    run_id
        The run's id, as `list_runs` gives it.
    data
        Needed only for a data frame that the run could not store.
    candidates
        Models of your own by name: scikit-learn estimators, or `LightningCandidate`s.
    plugins
        Python files. Each defines models of your own in a mapping `CANDIDATES`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    progress
        A function that is called with a stage's name, its steps done and its steps in all.

    Returns
    -------
    A `RunResult`.

    Examples
    --------
    >>> hydroml.rerun(hydroml.list_versions("unit1").run_id[0])
    """
    place = Workspace.at(workspace)
    with capture_notes(progress) as remarks, tempfile.TemporaryDirectory() as folder:
        content, versions, before = _stored(place, run_id)
        stored = inputs.StoredInputs(content, Path(folder))
        opened = _opened(stored, data, defined_by(candidates, plugins))
        rows = opened.study.load(opened.config)
        opened = linked(opened, place)
        _note_changes(stored.manifest, json.loads(versions or "{}"), opened)
        check_champion(opened.config.name, place)
        result = fitted(opened, rows, place, remarks)
        if before:
            same = pd.read_parquet(io.BytesIO(before)).equals(result.out_of_fold)
            note("rerun_same" if same else "rerun_differs", run_id=run_id)
        return replace(result, notes=list(map(str, remarks)))


def _stored(workspace: Workspace, run_id: str) -> tuple[bytes, bytes | None, bytes | None]:
    """The run's inputs, its environment and its held-out predictions."""
    if not has_registry(workspace) or not re.fullmatch("[0-9a-f]{32}", run_id):
        raise InputError("no_such_run", run_id=run_id, folder=workspace.root)
    start_store(workspace)
    from hydroml.lifecycle.tracking import registry
    from hydroml.lifecycle.tracking.store import open_store

    with open_store(workspace) as client:
        if not registry.find_run(client, run_id):
            raise InputError("no_such_run", run_id=run_id, folder=workspace.root)
        names = inputs.INPUTS, inputs.ENVIRONMENT, OUT_OF_FOLD
        content, versions, before = (registry.stored_file(client, run_id, name) for name in names)
    if content is None:
        raise InputError("run_not_repeatable", run_id=run_id)
    return content, versions, before


def _opened(stored: inputs.StoredInputs, data: pd.DataFrame | None, defined: Mapping[str, Any]) -> StudyFile:
    own, frame = stored.manifest["own_candidates"], stored.frame()
    if missing := [name for name in own if name not in defined and name not in installed(CANDIDATES_GROUP)]:
        raise InputError("rerun_needs_candidates", names=quoted(missing))
    if (stored.manifest["has_frame"] and frame is None) != (data is not None):
        raise InputError("rerun_needs_frame" if data is None else "rerun_has_data")
    # In the order of the first time, which decides among equals, and without any that have come since.
    chosen = {name: defined[name] for name in own if name in defined}
    context = {"defined": chosen, "frame": data if frame is None else frame}
    return FileMember(*stored.restore(), {}, context).open()


def _note_changes(manifest: Mapping[str, Any], versions: Mapping[str, str], opened: StudyFile) -> None:
    now, own = inputs.environment(), inputs.own_candidates(opened)
    changes = [
        f"{name} {was} is now {now[name]}" for name, was in versions.items() if now.get(name, was) != was
    ]
    changes += [f'the candidate "{k}"' for k, was in manifest["own_candidates"].items() if own.get(k) != was]
    changes += ["a champion that the study builds on"] * (list(opened.links) != manifest["links"])
    if changes:
        note("rerun_changes", changes="; ".join(changes))
