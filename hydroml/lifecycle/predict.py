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
    """One row for each row or window of `data`: the columns named in `keep`, the inputs and the outputs.

    `name` is a model's name for its champion, or such as "unit1@challenger" or "unit1@3".
    The columns may carry the model's names or the study's headers. A row without a number in some input
    has empty outputs. `reading` takes the options of a study file's `data`, such as {"sheet": "Unit 2"}.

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
    """The events that a model finds in `data`, with the columns start, end, indicator, level, peak.

    `name` and `reading` are as for `predict`.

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
