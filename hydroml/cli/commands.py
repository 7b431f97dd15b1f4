"""The program, made of its groups of commands. Nothing heavy is imported until one of them runs."""

from typing import Annotated

import typer
from typer import Option

import hydroml
from hydroml.cli import comparing, diagnosis, models, recordings, servers, studies, sync, terminal
from hydroml.cli.options import Folder

# In a help text, a paragraph that starts with \b keeps its line breaks.
INTRODUCTION = """Turns a hydropower plant's measurements into models, and serves them.

A study file names your data and a question about it. `run` fits several methods (the candidates), and
registers the winner as a new version of the model. The version in service is the champion.

\b
To begin:
  hydroml demo --live                  see a simulated plant being monitored
  hydroml init hillchart my-unit       write a study file and sample data
  hydroml run my-unit/hillchart.yaml   make a model and its report
  hydroml COMMAND --help               read about one command
"""

app = typer.Typer(
    help=INTRODUCTION,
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
    version: Annotated[bool, Option("--version", help="Print hydroml's version.")] = False,
) -> None:
    if version:
        print(f"hydroml {hydroml.__version__}")
        raise typer.Exit
    # `hydroml --workspace DIR COMMAND` means the same as `hydroml COMMAND --workspace DIR`.
    if workspace and context.invoked_subcommand:
        context.default_map = {context.invoked_subcommand: {"workspace": workspace}}
    terminal.show_notes()
