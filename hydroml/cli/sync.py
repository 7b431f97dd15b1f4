"""The command that brings a registry's champions to a plant."""

import sys
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import Folder, Json

commands = typer.Typer()


@commands.command()
def sync(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME", help="The models to copy. Default: all.")
    ] = None,
    registry: Annotated[
        str | None,
        Option(
            "--from",
            metavar="URI",
            help="The MLflow server. Default: MLFLOW_TRACKING_URI, or else the workspace's own registry.",
        ),
    ] = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Copy the champions of an MLflow registry into models/.

    Use it at a plant that serves models which are trained elsewhere. A running server picks them up.

    Example: hydroml sync --from https://HOST:5000
    """
    found = hydroml.sync(names or (), registry=registry, workspace=workspace)
    if not found:
        print("The registry has no champion yet.", file=sys.stderr)
    for model in found:
        if model["error"]:
            print(model["error"], file=sys.stderr)
        if as_json:
            terminal.print_json(model)
        elif not model["error"]:
            state = "is now in service" if model["changed"] else "was in service already"
            print(f"{model['name']} version {model['version']} {state}.")
    raise typer.Exit(int(any(model["error"] for model in found)))
