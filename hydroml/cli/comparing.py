"""The commands that compare, explain and repeat versions."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import (
    VERSION_HELP,
    Folder,
    InputFile,
    Json,
    Output,
    Plugins,
    Reading,
    check_output,
    parsed,
    write_frame,
)
from hydroml.cli.results import print_result

commands = typer.Typer()


@commands.command()
def evaluate(
    models: Annotated[list[str], Argument(metavar="MODEL", help=VERSION_HELP)],
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table with the model's inputs and the measured outputs.")
    ],
    faults: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Score the model's warnings and alarms against this table of known faults, with the "
            "columns start and end.",
        ),
    ] = None,
    healthy: Annotated[
        bool, Option("--healthy", help="Count the model's false warnings and alarms: FILE has no fault.")
    ] = False,
    settings: Reading = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Score versions of a model on measured data.

    Each version is also compared with the first one named. Use data that none of them was trained on.

    Example: hydroml evaluate unit1 unit1@challenger new-test.csv
    """
    if healthy and faults:
        raise typer.BadParameter("it cannot be used together with --faults", param_hint="--healthy")
    from hydroml.lifecycle.evaluate import evaluations

    found = evaluations(models, file, [] if healthy else faults, parsed(settings), workspace)
    if as_json:
        for own in found:
            terminal.print_json(own)
        return
    keys = dict.fromkeys(key for own in found for key in own["metrics"])
    terminal.print_table(
        ["", *(f"{own['model']}@{own['version']}" for own in found)],
        ([key, *(own["metrics"].get(key) for own in found)] for key in keys),
        3,
    )


@commands.command()
def explain(
    model: Annotated[str, Argument(metavar="MODEL", help=VERSION_HELP)],
    file: InputFile,
    output: Output = None,
    settings: Reading = None,
    workspace: Folder = None,
) -> None:
    """Show how much each input contributes to each answer.

    The result is CSV. For each row of FILE, the contributions and a reference value add up to the answer.

    Example: hydroml explain unit1 points.csv -o why.csv
    """
    check_output(output, file)
    write_frame(hydroml.explain(model, file, reading=parsed(settings), workspace=workspace), output)


@commands.command()
def rerun(
    run_id: Annotated[str, Argument(metavar="RUN_ID", help="The run's id, from `hydroml list NAME --runs`.")],
    plugins: Plugins = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Repeat an earlier run from its stored settings and data.

    It then says whether the predictions are the same as before.
    """
    with terminal.progress_bar() as progress:
        result = hydroml.rerun(run_id, plugins=plugins or (), workspace=workspace, progress=progress)
    print_result(result, workspace, as_json)
