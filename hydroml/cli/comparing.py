"""The commands that compare, explain and repeat versions."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import Folder, Json, Output, Plugins, Reading, check_output, parsed, write_frame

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


@commands.command()
def explain(
    model: Annotated[
        str, Argument(metavar="MODEL", help="NAME for the champion, NAME@challenger or NAME@3.")
    ],
    file: Annotated[
        Path, Argument(metavar="FILE", help="With the model's input names, or the study's headers.")
    ],
    output: Output = None,
    settings: Reading = None,
    workspace: Folder = None,
) -> None:
    """Write each input's share in each answer, as CSV."""
    check_output(output, file)
    write_frame(hydroml.explain(model, file, reading=parsed(settings), workspace=workspace), output)


@commands.command()
def rerun(
    run_id: Annotated[str, Argument(metavar="RUN_ID", help="As `hydroml list NAME --runs` shows it.")],
    plugins: Plugins = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Repeat a run from the settings and tables that it stored."""
    with terminal.progress_bar() as progress:
        result = hydroml.rerun(run_id, plugins=plugins or (), workspace=workspace, progress=progress)
    if as_json:
        print(result.to_json())
        return
    print(
        f"\n{result.name}" + f" version {result.version} is the {result.alias}" * bool(result.version),
        end="\n\n",
    )
    terminal.print_leaderboard(result.candidates, result.metric, result.winner)
    print(f"\nReport: {result.report}")
