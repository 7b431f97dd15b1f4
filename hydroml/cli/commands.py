"""The program, made of its groups of commands. Nothing heavy is imported until one of them runs."""

from typing import Annotated

import typer
from typer import Option

import hydroml
from hydroml.cli import comparing, diagnosis, models, recordings, servers, studies, sync, terminal
from hydroml.cli.options import Folder

app = typer.Typer(
    help="Turns a hydropower plant's measurements into models that it can run on. Try: hydroml demo --live",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for group in studies, models, comparing, sync, recordings, diagnosis, servers:
    app.add_typer(group.commands)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    workspace: Folder = None,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"hydroml {hydroml.__version__}")
        raise typer.Exit
    # Given before the command, it is the default of the option after it.
    if workspace and context.invoked_subcommand:
        context.default_map = {context.invoked_subcommand: {"workspace": workspace}}
    terminal.show_notes()
