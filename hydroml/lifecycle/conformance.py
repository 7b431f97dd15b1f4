"""Takes a study from its sample data to a published model, as a user and a retraining job would."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.intake.study_file import read_settings
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.result import RECORD_FILE
from hydroml.lifecycle.retrain import retrain
from hydroml.lifecycle.starters import init
from hydroml.lifecycle.workspace import Workspace, store_at
from hydroml.selection.conformance import checking, require
from hydroml.studies import UNINSTALLED
from hydroml.studies.contract import Study
from hydroml.studies.study_file import open_study


@contextmanager
def _named(study: str | Study[Any, Any]) -> Iterator[str]:
    """A study that is not installed yet is known for the time of its check, by the name in its starter."""
    if isinstance(study, str):
        yield study
        return
    require(
        isinstance(study, Study) and study.starter, type(study).__name__, "it is no Study with a `starter`"
    )
    assert study.starter
    name = str(read_settings(study.starter).get("study"))
    UNINSTALLED[name] = study
    try:
        yield name
    finally:
        del UNINSTALLED[name]


def check_study(study: str | Study[Any, Any]) -> None:
    """Raises an `InputError` that names the cause if a study does not keep the contract of all studies.

    Its starter file is run on its sample data, in a workspace that is then deleted.

    Parameters
    ----------
    study
        An installed study's name, or a `Study`.

    Examples
    --------
    >>> hydroml.check_study("rack-loss")
    """
    with (
        _named(study) as name,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        store_at(Workspace.at(folder).own_uri),
    ):
        with checking(name, "its starter and sample cannot be read"):
            opened = open_study(file := init(name, Path(folder) / "sample"))
            first, second = (opened.study.load(opened.config).digest() for _ in range(2))
        require(first == second, name, "two readings of its sample differ")
        with checking(name, "its run fails"):
            result = retrain(file, workspace=folder, raise_errors=True)
            json.loads(result.to_json())
        require(result.findings, name, "it has no findings")
        if result.version is None:
            return
        require(
            result.metric in result.candidates.get(str(result.winner), {}), name, "its winner has no score"
        )
        require(
            (result.report.parent / RECORD_FILE).exists(),
            name,
            "it has no `record`, so no retraining is judged",
        )
        model = load_champion(result.name, Workspace.at(folder))[0]
        require("in_domain" in model.outputs, name, "its model has no output `in_domain`")
        with checking(name, "its model does not answer"):
            answers = model(model.blank_row())
        finite = all(np.isfinite(values).all() for values in answers.values())
        require(finite, name, "its model's answer to inputs of 0 is not finite")
