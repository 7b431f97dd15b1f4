"""The commands that compare versions."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hydroml.cli import terminal
from hydroml.cli.options import Folder, Json, Reading, parsed

commands = typer.Typer()


@commands.command()
def evaluate(
    models: Annotated[
        list[str], Argument(metavar="MODEL...", help="NAME for the champion, NAME@challenger or NAME@3.")
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="The inputs, and the measured outputs.")],
    faults: Annotated[
        Path | None,
        Option(metavar="FILE", help="Score the events, against this table of known faults: start, end."),
    ] = None,
    healthy: Annotated[bool, Option("--healthy", help="Score the events, on data without a fault.")] = False,
    settings: Reading = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Score versions on labelled data, and compare each with the first."""
    if healthy and faults:
        raise typer.BadParameter("it says that there are no --faults", param_hint="--healthy")
    from hydroml.lifecycle.evaluate import evaluations

    found = evaluations(models, file, [] if healthy else faults, parsed(settings), workspace)
    if as_json:
        for own in found:
            print(json.dumps(own, ensure_ascii=False))
        return
    keys = dict.fromkeys(key for own in found for key in own["metrics"])
    terminal.print_table(
        ["", *(f"{own['model']}@{own['version']}" for own in found)],
        ([key, *(own["metrics"].get(key) for own in found)] for key in keys),
        3,
    )
