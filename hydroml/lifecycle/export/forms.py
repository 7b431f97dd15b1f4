"""A model, for use elsewhere. Every form is made from its ONNX file alone."""

import io
from pathlib import Path

from hydroml.errors import InputError, message, quoted
from hydroml.journal import note
from hydroml.lifecycle.export.lookup_table import Tabulation
from hydroml.lifecycle.versions import load_version
from hydroml.lifecycle.workspace import PathLike, Workspace, write_output
from hydroml.report.tables import workbook_of, write_csv
from hydroml.report.vba import vba_module
from hydroml_serve.models.model import Model

# For each kind, the entry that it needs in the model's card, and its file's suffixes, the default first.
KINDS = {"onnx": (None, [".onnx"]), "vba": ("formula", [".bas"]), "table": ("table", [".csv", ".xlsx"])}
# A file of such a name would not open in the program that it promises.
OFFICE_SUFFIXES = (".xlsx", ".xlsm", ".xlam", ".xls", ".ods", ".parquet")


def export(
    name: str, kind: str = "onnx", *, output: PathLike | None = None, workspace: PathLike | None = None
) -> Path:
    """Writes a model to a file, for use outside hydroml.

    Parameters
    ----------
    name
        A model's name for its champion, or such as `"unit1@challenger"` or `"unit1@3"`.
    kind
        `"onnx"`, `"vba"` for Excel functions of a polynomial model, or `"table"` for a governor's table.
    output
        By default, a file of the model's name in the current folder. A table is CSV, or a workbook if this
        ends in `.xlsx`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    The file's path.

    Examples
    --------
    >>> hydroml.export("unit1-cam", "table", output="governor.xlsx")
    """
    version = load_version(name, Workspace.at(workspace))
    model, path = version.model, version.path
    offered = [key for key, (entry, _) in KINDS.items() if entry is None or entry in model.card.extras]
    if kind not in offered:
        cause = "no_formula" if kind == "vba" else "no_such_export"
        raise InputError(cause, name=name, kind=kind, kinds=quoted(offered))
    suffixes = KINDS[kind][1]
    target = Path(output or name + suffixes[0])
    suffix = target.suffix.lower()
    if kind == "onnx":
        return write_output(target, path.read_bytes())
    if suffix in OFFICE_SUFFIXES and suffix not in suffixes:
        raise InputError("export_suffix", file=target, kind=kind, suffixes=" or ".join(suffixes))
    return write_output(
        target, _macro(version.name, model) if kind == "vba" else _table(model, suffix == ".xlsx")
    )


def _macro(name: str, model: Model) -> bytes:
    stand_ins = model.card.extras["formula"]["stand_ins"]
    for stand_in in stand_ins:
        note("polynomial_stands_in", **stand_in)
    return vba_module(name, model.card, [message("polynomial_stands_in", **one).text for one in stand_ins])


def _table(model: Model, as_workbook: bool) -> bytes:
    table = Tabulation(model)
    if as_workbook:
        about = table.about()
        return workbook_of(table.sheets() | {"about": {"entry": about.keys(), "value": about.values()}})
    write_csv(table.rows(), stream := io.StringIO())
    return stream.getvalue().encode()
