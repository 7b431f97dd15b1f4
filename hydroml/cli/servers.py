"""The commands that run until they are stopped."""

from typing import Annotated

import typer
from typer import Option

import hydroml
from hydroml.cli.options import Folder

commands = typer.Typer()
Port = Annotated[int, Option(min=1, max=65535, metavar="N", help="The port to listen on.")]


@commands.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True, "help_option_names": []}
)
def serve(context: typer.Context, workspace: Folder = None) -> None:
    """Serve the champions over HTTP, and monitor a live plant."""
    from hydroml_serve.cli import parser

    options = parser("hydroml serve")
    options.add_argument("--workspace", metavar="DIR", help="the folder that holds models/")
    hydroml.serve(**vars(options.parse_args(context.args)) | {"workspace": workspace})


@commands.command()
def ui(port: Port = 5000, workspace: Folder = None) -> None:
    """Start MLflow's web pages, to browse the runs and models."""
    hydroml.ui(port=port, workspace=workspace)


@commands.command()
def app(
    port: Port = 8501,
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS",
            help="The address to listen on. There is no login, so change it only on a trusted network.",
        ),
    ] = "127.0.0.1",
    workspace: Folder = None,
) -> None:
    """Start the workbench: run studies from forms in a browser."""
    hydroml.workbench(port=port, host=host, workspace=workspace)
