"""The commands that work on registered models."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import (
    Folder,
    Json,
    Name,
    Output,
    Reading,
    check_output,
    parsed,
    write_frame,
)

commands = typer.Typer()
Version = Annotated[
    str, Argument(metavar="NAME", help="A model's name for its champion, or NAME@challenger, or NAME@3.")
]


@commands.command("list")
def list_(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="List this model's versions.")] = None,
    runs: Annotated[bool, Option("--runs", help="List the model's runs instead.")] = False,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """List the registered models, or the versions or runs of one."""
    if name is None and runs:
        raise typer.BadParameter("name the model whose runs to list", param_hint="--runs")
    if name is None:
        frame = hydroml.list_models(workspace=workspace)
    else:
        frame = (hydroml.list_runs if runs else hydroml.list_versions)(name, workspace=workspace)
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    if as_json:
        for record in records:
            print(json.dumps(record, ensure_ascii=False))
    elif records:
        terminal.print_records([{k: v for k, v in own.items() if k != "data_digest"} for own in records])
    else:
        print("There are none.")


@commands.command()
def compare(name: Name, as_json: Json = False, workspace: Folder = None) -> None:
    """Show the leaderboard, and the versions with their aliases."""
    found = hydroml.compare(name, workspace=workspace)
    if as_json:
        print(json.dumps(found, ensure_ascii=False))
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
        terminal.print_table(["version", "alias", "winner", found["metric"], "data", "made (UTC)"], rows, 3)


@commands.command()
def promote(
    name: Name,
    version: Annotated[int | None, Argument(metavar="[VERSION]", help="Default: the challenger.")] = None,
    workspace: Folder = None,
) -> None:
    """Make a version the champion, and publish it to models/."""
    print(f"{name} version {hydroml.promote(name, version, workspace=workspace)} is the champion.")


@commands.command()
def rollback(
    name: Name,
    undo: Annotated[
        int | None, Option("--undo", metavar="VERSION", help="Only if this version is the champion.")
    ] = None,
    workspace: Folder = None,
) -> None:
    """Put the previous champion back in service."""
    print(f"{name} version {hydroml.rollback(name, undo=undo, workspace=workspace)} is the champion again.")


@commands.command()
def adopt(name: Name, workspace: Folder = None) -> None:
    """Register the model that models/ serves, after the registry was lost."""
    print(f"{name} version {hydroml.adopt(name, workspace=workspace)} is the champion.")


@commands.command()
def predict(
    name: Version,
    file: Annotated[
        Path, Argument(metavar="FILE", help="With the model's input names, or the study's headers.")
    ],
    output: Output = None,
    keep: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Copy this column to the result.")
    ] = None,
    settings: Reading = None,
    workspace: Folder = None,
) -> None:
    """Write a model's answer for each row, as CSV."""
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
    """Write the events that a model finds, as CSV."""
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
            help="onnx; vba, for Excel functions of a polynomial model; or table, for a governor's cam table "
            "as CSV, or as a workbook with -o FILE.xlsx.",
        ),
    ] = "onnx",
    output: Output = None,
    workspace: Folder = None,
) -> None:
    """Write a model for use elsewhere."""
    print(hydroml.export(name, kind, output=output, workspace=workspace))
