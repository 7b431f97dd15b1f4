"""Answers for a table or a recording, from a version's ONNX file alone."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, TypeAlias

import pandas as pd

from hydroml.errors import InputError
from hydroml.journal import capture_notes
from hydroml.lifecycle.published import study_of
from hydroml.lifecycle.versions import load_version
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.contract import Event
from hydroml.studies.query import Query, predict_rows

Data: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any]


def predict(
    name: str,
    data: Data,
    *,
    keep: Sequence[str] = (),
    reading: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
) -> pd.DataFrame:
    """Answers each row or window of some data, from a version's ONNX file alone.

    Parameters
    ----------
    name
        A model's name for its champion, or such as `"unit1@challenger"` or `"unit1@3"`.
    data
        A file, a data frame, or a mapping of columns. The columns have the model's names or the study's
        headers.
    keep
        Columns of the data to copy to the answer.
    reading
        How to read the file, with the keys of a study file's `data`, such as `{"sheet": "Unit 2"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A data frame with the kept columns, the inputs and the outputs. A row that lacks an input has empty
    outputs.

    Examples
    --------
    >>> hydroml.predict("unit1@challenger", {"n11": [70, 75], "q11": [0.8, 0.9]})
    """
    version = load_version(name, Workspace.at(workspace))
    model, path = version.model, version.path
    study = study_of(model)
    with capture_notes():
        return ((study and study.predict) or predict_rows)(Query(model, path, data, keep, reading or {}))


def monitor(
    name: str, data: Data, *, reading: Mapping[str, Any] | None = None, workspace: PathLike | None = None
) -> pd.DataFrame:
    """Finds the events in a log or a recording, by the same rules as the live server.

    Parameters
    ----------
    name
        A model's name for its champion, or such as `"unit1@challenger"` or `"unit1@3"`.
    data
        A file, a data frame, or a mapping of columns. The columns have the model's names or the study's
        headers.
    reading
        How to read the file, with the keys of a study file's `data`, such as `{"sheet": "Unit 2"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A data frame with the columns `start`, `end`, `indicator`, `level` and `peak`.

    Examples
    --------
    >>> hydroml.monitor("unit1-vibration@3", "march.csv")
    """
    version = load_version(name, Workspace.at(workspace))
    model, path = version.model, version.path
    study = study_of(model)
    if not study or not study.monitor:
        raise InputError("no_events", name=name)
    with capture_notes():
        events = study.monitor(Query(model, path, data, (), reading or {}))
    titles = [field.name for field in fields(Event)]
    return pd.DataFrame(map(attrgetter(*titles), events), columns=titles)
