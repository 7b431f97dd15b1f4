"""The commands that work on registered models."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import (
    Folder,
    InputFile,
    Json,
    Name,
    Output,
    Reading,
    Version,
    check_output,
    parsed,
    write_frame,
)

commands = typer.Typer()


@commands.command("list")
def list_(
    name: Annotated[str | None, Argument(metavar="NAME", help="List this model's versions.")] = None,
    runs: Annotated[
        bool, Option("--runs", help="List the runs of NAME, with their ids, instead of its versions.")
    ] = False,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """List the models, or the versions or runs of one model."""
    if name is None and runs:
        raise typer.BadParameter("name the model whose runs to list", param_hint="--runs")
    if name is None:
        frame = hydroml.list_models(workspace=workspace)
    else:
        frame = (hydroml.list_runs if runs else hydroml.list_versions)(name, workspace=workspace)
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    if as_json:
        for record in records:
            terminal.print_json(record)
    elif records:
        terminal.print_records([{k: v for k, v in own.items() if k != "data_digest"} for own in records])
    else:
        print(f"{name} has no {'runs' if runs else 'versions'}." if name else "This workspace has no models.")


@commands.command()
def compare(name: Name, as_json: Json = False, workspace: Folder = None) -> None:
    """Show a model's latest leaderboard, and its versions.

    The leaderboard has each candidate's error on data that it was not fitted on. The list of versions shows
    which one is the champion (in service) and which the challenger.
    """
    found = hydroml.compare(name, workspace=workspace)
    if as_json:
        terminal.print_json(found)
        return
    print(f"{name}, latest run (* is the winner):\n")
    terminal.print_leaderboard(found["candidates"], found["metric"], found["winner"])
    if found["versions"]:
        print()
        rows = [
            [
                v["version"],
                ", ".join(v["aliases"]),
                v["winner"],
                v["score"],
                (v["data_digest"] or "")[:8],
                v["created"][:16].replace("T", " "),
            ]
            for v in found["versions"]
        ]
        terminal.print_table(
            ["version", "alias", "winner", found["metric"], "data checksum", "made (UTC)"], rows, 3
        )


@commands.command()
def promote(
    name: Name,
    version: Annotated[
        int | None, Argument(metavar="VERSION", help="The version's number. Default: the challenger.")
    ] = None,
    workspace: Folder = None,
) -> None:
    """Put a version in service: make it the champion.

    Its file is published to models/, where a running server picks it up. `rollback` undoes this.

    Example: hydroml promote unit1 3
    """
    print(f"{name} version {hydroml.promote(name, version, workspace=workspace)} is the champion.")


@commands.command()
def rollback(
    name: Name,
    undo: Annotated[
        int | None,
        Option(
            "--undo",
            metavar="VERSION",
            help="Roll back only if this version is the champion. The command is then safe to repeat.",
        ),
    ] = None,
    workspace: Folder = None,
) -> None:
    """Put the previous champion back in service."""
    print(f"{name} version {hydroml.rollback(name, undo=undo, workspace=workspace)} is the champion again.")


@commands.command()
def adopt(name: Name, workspace: Folder = None) -> None:
    """Register a served model again, after the registry was lost.

    Use it if mlflow.db is gone and you have no backup. The version in models/ becomes the champion.
    """
    print(f"{name} version {hydroml.adopt(name, workspace=workspace)} is the champion.")


@commands.command()
def predict(
    name: Version,
    file: InputFile,
    output: Output = None,
    keep: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Copy this column of FILE to the result. May be repeated."),
    ] = None,
    settings: Reading = None,
    workspace: Folder = None,
) -> None:
    """Write a model's answer for each row of a file, as CSV.

    Where the column in_domain is false, the row lies outside the data that the model was trained on.

    Example: hydroml predict unit1 points.csv --keep Time -o answers.csv
    """
    check_output(output, file)
    write_frame(
        hydroml.predict(name, file, keep=keep or (), reading=parsed(settings), workspace=workspace), output
    )


@commands.command()
def monitor(
    name: Version,
    file: Annotated[Path, Argument(metavar="FILE", help="A log or a recording.")],
    output: Output = None,
    settings: Reading = None,
    workspace: Folder = None,
) -> None:
    """List the warnings and alarms in a log or a recording.

    The result is CSV, with one row for each event. To monitor live data, use `hydroml serve --plant FILE`.

    Example: hydroml monitor unit1-vibration march.csv
    """
    check_output(output, file)
    write_frame(hydroml.monitor(name, file, reading=parsed(settings), workspace=workspace), output)


@commands.command()
def export(
    name: Version,
    kind: Annotated[
        str,
        Option(
            "--as",
            metavar="KIND",
            help="onnx: the model file. vba: Excel functions, for a polynomial model. table: the lookup "
            "table of a cam or a dispatch model, as CSV, or as a workbook with -o FILE.xlsx.",
        ),
    ] = "onnx",
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="The file to write. Default: one named after the model."
        ),
    ] = None,
    workspace: Folder = None,
) -> None:
    """Write a model as ONNX, Excel functions or a lookup table.

    Example: hydroml export unit1-cam --as table -o cam.xlsx
    """
    print(hydroml.export(name, kind, output=output, workspace=workspace))
