"""Shows how a file is read, without fitting or storing anything."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook

from hydroml.errors import InputError
from hydroml.intake.description import describe_dataset, describe_table
from hydroml.intake.historian.reading import read_samples
from hydroml.intake.tables.files import WORKBOOK, is_study_file, source_of
from hydroml.journal import capture_notes, note, raising, unheard
from hydroml.lifecycle.plant import check_plant
from hydroml.lifecycle.run import linked
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.study_file import GIVEN, Settings, StudyFile, open_study
from hydroml.studies.waveforms.description import describe_signals
from hydroml_serve.models.tables.cells import as_text
from hydroml_serve.monitoring.plant_file import is_plant_file


def check(
    file: Settings,
    *,
    data: Any = None,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[PathLike] = (),
    raise_errors: bool = False,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
    preview: int = 0,
) -> dict[str, Any]:
    """Shows how a table, a recording, a study file or a plant file is read, and fits nothing.

    For a plant file it reads each tag once, and lists the `faults`.

    Parameters
    ----------
    file
        The file, or a mapping of a study file's keys.
    data
        For a study: a data frame or a file, in place of the study's own data.
    candidates
        Models of your own by name: scikit-learn estimators, or `LightningCandidate`s.
    plugins
        Python files. Each defines models of your own in a mapping `CANDIDATES`.
    raise_errors
        Raise a candidate's error. By default it is left out with a warning.
    overrides
        For a study, keys to set. For a table, the options of a study file's `data`, such as `{"layout":
        "grid"}`. For a recording, also `sample_rate` and `spectrum`.
    workspace
        Read only for a study or a plant file that names a registered model.
    preview
        For a table: also give a workbook's `sheets`, and this many `first_rows`.

    Returns
    -------
    What was understood, with `notes` on every repair.

    Examples
    --------
    >>> hydroml.check("points.csv")["columns"]
    """
    path = GIVEN if isinstance(file, Mapping) else Path(file)
    if path is not GIVEN and is_plant_file(path):
        return check_plant(path, workspace)
    with capture_notes() as remarks, raising(raise_errors):
        if path is GIVEN or is_study_file(path):
            opened = open_study(file, overrides, data=data, candidates=candidates, plugins=plugins)
            config = opened.config
            found = {"kind": "study", "study": config.study, "name": config.name, "seed": config.seed}
            found |= {"candidates": list(config.candidates)} | describe_dataset(opened.study.load(config))
            _check_links(opened, Workspace.at(workspace))
        else:
            found = describe_signals(path, overrides or {}) or describe_table(path, overrides or {})
            if preview and found["kind"] == "table":
                found |= _preview(path, {**(overrides or {}), "layout": found["layout"]}, preview)
    return {"file": str(path), **found, "notes": [str(remark) for remark in remarks]}


def _preview(path: Path, options: Mapping[str, Any], count: int) -> dict[str, Any]:
    """The sheet that was read comes first. Each row has its number in the file, and then its cells."""
    with unheard():
        table = read_samples(source_of(path, options)).only(slice(count))
    columns = [[own if isinstance(own, float) else as_text(own) for own in f.cells] for f in table.fields]
    with path.open("rb") as stream:
        is_workbook = stream.read(4).startswith(WORKBOOK)
        stream.seek(0)
        sheets = CalamineWorkbook.from_filelike(stream).sheet_names if is_workbook else []
    return {
        "sheets": sorted(sheets, key=lambda name: table.label != f"{path} [{name}]"),
        "first_rows": [list(row) for row in zip(map(int, table.lines), *columns, strict=True)],
    }


def _check_links(opened: StudyFile, workspace: Workspace) -> None:
    """Only a warning, since the model may be made later, or in another workspace."""
    try:
        linked(opened, workspace)
    except InputError as error:
        note("link_unusable", workspace=workspace.root, cause=error)
