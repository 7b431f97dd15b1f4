"""The options that several commands take, and what is done with them."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from hydroml.errors import InputError

Name = Annotated[str, Argument(metavar="NAME", help="The model's name, as in its study file.")]
Folder = Annotated[
    Path | None,
    Option(
        "--workspace",
        metavar="DIR",
        help="The folder of mlflow.db and models/. Default: HYDROML_WORKSPACE, or the current one.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON, one object on each line.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a key, such as data.file=unit2.csv or seed=1."),
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", metavar="FILE.py", help="A Python file whose CANDIDATES maps names to your own models."
    ),
]
RaiseErrors = Annotated[
    bool, Option("--raise-errors", help="Stop at a candidate's error, and show its traceback.")
]
Reading = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="How to read the file, such as sheet=Log or decimal=,"),
]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.")]


def parsed(settings: list[str] | None) -> dict[str, Any]:
    """Each value is read as YAML, or else as the text that it is."""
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
    if output and output.exists() and file.exists() and output.samefile(file):
        raise InputError("output_is_input", file=output)
    if output and output.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
        raise InputError("output_is_csv", file=output)
