"""The options that several commands take, and what is done with them."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hydroml.errors import InputError

Name = Annotated[str, Argument(metavar="NAME", help="The model's name, as in its study file.")]
VERSION_HELP = "NAME for the model's champion, NAME@challenger, or NAME@3 for version 3."
Version = Annotated[str, Argument(metavar="NAME", help=VERSION_HELP)]
InputFile = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="A table or a recording. Its columns have the model's input names, or the headers of the "
        "training data.",
    ),
]
Folder = Annotated[
    Path | None,
    Option(
        "--workspace",
        metavar="DIR",
        help="The folder that holds the registry (mlflow.db), the reports and models/. "
        "Default: HYDROML_WORKSPACE, or the current folder.",
    ),
]
# For a command that needs no workspace, so that a script may give --workspace to every command.
IgnoredFolder = Annotated[Path | None, Option(hidden=True)]
Json = Annotated[bool, Option("--json", help="Print JSON for scripts, one object on each line.")]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the study file, such as data.file=unit2.csv. May be repeated.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        help="Add your own models: a Python file with a dict CANDIDATES of names and models.",
    ),
]
RaiseErrors = Annotated[
    bool,
    Option(
        "--raise-errors", help="If a candidate fails, stop and show the traceback, instead of leaving it out."
    ),
]
Reading = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help='How to read FILE, such as sheet=Log or "decimal=,". May be repeated.',
    ),
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="The CSV file to write. Default: standard output."),
]


def parsed(settings: list[str] | None) -> dict[str, Any]:
    """The --set options as a dict. A number, word, list or mapping is read as YAML, and the rest as text."""
    from hydroml.intake.study_file import parse_yaml

    values = {}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        if not equals or not all(key.split(".")):
            raise InputError("bad_override", setting=setting)
        is_structure = text.lstrip().startswith(("[", "{", '"', "'"))
        is_word = text.replace(".", "").replace("-", "").replace("+", "").isalnum()
        values[key.strip()] = parse_yaml(text, f"--set {key}") if is_structure or is_word else text or None
    return values


def write_frame(frame: Any, output: Path | None) -> None:
    from hydroml.lifecycle.workspace import write_output
    from hydroml.report.frames import csv_pieces

    if output:
        write_output(output, b"".join(csv_pieces(frame)))
    else:
        sys.stdout.writelines(piece.decode() for piece in csv_pieces(frame))


def check_output(output: Path | None, file: Path) -> None:
    """Refuses an output that would replace the input `file`, or whose extension is that of another format."""
    if output and output.exists() and file.exists() and output.samefile(file):
        raise InputError("output_is_input", file=output)
    if output and output.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError("output_is_csv", file=output)
