"""Shows how a file is read, without fitting or storing anything."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydroml.errors import InputError
from hydroml.intake.description import describe_dataset, describe_table
from hydroml.intake.tables.files import is_study_file
from hydroml.journal import capture_notes, note
from hydroml.lifecycle.run import linked
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.study_file import StudyFile, open_study
from hydroml.studies.waveforms.description import describe_signals


def check(
    file: PathLike, *, overrides: Mapping[str, Any] | None = None, workspace: PathLike | None = None
) -> dict[str, Any]:
    """What was understood of a table, a recording or a study file, with `notes` on every repair.

    For a table, `overrides` takes the options of a study file's `data`, such as {"layout": "grid"}. It also
    takes a `sample_rate` for a recording that states none, and `spectrum` to show stored spectra. The
    `workspace` is read only for a study that names a registered model.
    """
    path = Path(file)
    with capture_notes() as remarks:
        if is_study_file(path):
            opened = open_study(path, overrides)
            config = opened.config
            found = {"kind": "study", "study": config.study, "name": config.name, "seed": config.seed}
            found |= {"candidates": list(config.candidates)} | describe_dataset(opened.study.load(config))
            _check_links(opened, Workspace.at(workspace))
        else:
            found = describe_signals(path, overrides or {}) or describe_table(path, overrides or {})
    return {"file": str(path), **found, "notes": [str(remark) for remark in remarks]}


def _check_links(opened: StudyFile, workspace: Workspace) -> None:
    """Only a warning, since the model may be made later, or in another workspace."""
    try:
        linked(opened, workspace)
    except InputError as error:
        note("link_unusable", workspace=workspace.root, cause=error)
