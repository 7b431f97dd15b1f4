"""The command that brings a registry's champions to a plant."""

import json
import sys
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli.options import Folder, Json

commands = typer.Typer()


@commands.command()
def sync(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Default: every model.")] = None,
    registry: Annotated[
        str | None,
        Option("--from", metavar="URI", help="The MLflow server. Default: MLFLOW_TRACKING_URI."),
    ] = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Fill models/ with the champions of a remote registry."""
    found = hydroml.sync(names or (), registry=registry, workspace=workspace)
    if not found:
        print("The registry has no champion yet.", file=sys.stderr)
    for model in found:
        if model["error"]:
            print(model["error"], file=sys.stderr)
        if as_json:
            print(json.dumps(model, ensure_ascii=False))
        elif not model["error"]:
            state = "is now in service" if model["changed"] else "was in service already"
            print(f"{model['name']} version {model['version']} {state}.")
    raise typer.Exit(int(any(model["error"] for model in found)))
