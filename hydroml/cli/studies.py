"""The commands that work on study files."""

import shutil
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.fleet import Failures, Scheduler, Workers, run_and_show
from hydroml.cli.options import (
    Folder,
    IgnoredFolder,
    Json,
    Overrides,
    Plugins,
    RaiseErrors,
    parsed,
)
from hydroml.cli.results import pasteable, print_decision, print_result, workspace_option

commands = typer.Typer()
StudyFiles = Annotated[list[Path], Argument(metavar="FILE", help="One or more study files.")]


@commands.command()
def demo(
    studies: Annotated[
        list[str] | None,
        Argument(metavar="STUDY", help="The studies to run; `hydroml init --help` lists them. Default: all."),
    ] = None,
    live: Annotated[
        bool,
        Option(
            "--live",
            help="Instead, serve a web page that monitors a simulated plant in which faults develop.",
        ),
    ] = False,
    port: Annotated[int, Option(min=1, max=65535, metavar="N", help="The port of that page.")] = 8000,
    workspace: Folder = None,
) -> None:
    """Try hydroml on simulated data.

    Each study writes its sample data and a report. The names of their models start with "demo-".

    Example: hydroml demo hillchart
    """
    if live:
        from hydroml.lifecycle.live_demo import live_demo

        if studies:
            raise hydroml.InputError("live_demo_takes_no_study")
        live_demo(port, workspace)
        return
    with terminal.progress_bar() as progress:
        results = hydroml.demo(studies or (), workspace=workspace, progress=progress)
    failures, rows = Failures(), list[list[object]]()
    for r in results:
        if isinstance(r, hydroml.RunResult):
            score = f"{r.metric} {r.candidates[r.winner][r.metric]:.3g}" if r.winner else ""
            report = r.report.relative_to(Path.cwd()) if r.report.is_relative_to(Path.cwd()) else r.report
            rows.append([r.study, r.name, r.winner, score, report])
        else:
            failures.tell(r)
            rows.append([r.name, "", "", "failed", ""])
    status = failures.status(len(results))
    print("\nOn simulated data:\n")
    terminal.print_table(["study", "name", "winner", "score", "report"], rows)
    program = "hydroml" if shutil.which("hydroml") else f"{sys.executable} -m hydroml"
    print("\nNext, open a report in a browser, or:\n")
    steps = {
        f"{program} demo --live{workspace_option(workspace)}": "see a simulated plant being monitored",
        f"{program} ui{workspace_option(workspace)}": "compare the candidates in MLflow",
        f"{program} serve{workspace_option(workspace)}": "serve the models over HTTP",
        f"{program} init hillchart my-unit": "write a study file to start from",
    }
    for command, purpose in steps.items():
        print(f"  {command.ljust(max(map(len, steps)))}  # {purpose}")
    raise typer.Exit(status)


@commands.command()
def init(
    study: Annotated[
        str, Argument(metavar="STUDY", help="One of the studies above, or one from an installed package.")
    ],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write them into.")],
    workspace: IgnoredFolder = None,
) -> None:
    """Write a commented study file and sample data to start from.

    \b
    The studies, and what each answers:
      hillchart          What is the efficiency at any operating point?
      operating-point    What are a Francis unit's head, discharge and efficiency now?
      cam                Which blade angle and opening are best for a Kaplan turbine?
      vibration-map      Is this vibration level normal for this operating point?
      states             Which state is the machine in, and is it unlike healthy running?
      normal-behaviour   Is each temperature as expected for the load and the weather?
      instability        Is the unit about to surge?
      damage             How much of a runner's or a bearing's life is used?
      waterway           Is the fault in a conduit, a turbine or a sensor?
      resonance          At which load does the vortex rope excite a resonance?
      dispatch           How should the units share a load, to use the least water?

    Example: hydroml init hillchart my-unit
    """
    file = hydroml.init(study, folder)
    print(f"Wrote {file} and simulated data for it. Next: hydroml run {pasteable(file)}")
    print("For your own unit, edit it: change `name`, and set `data` to your own file.")


@commands.command()
def check(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table, a recording, a study file or a plant file.")
    ],
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a key of the study file, or say how to read a data file: sheet=Log, layout=grid, "
            "sample_rate=2048, spectrum=auto. May be repeated.",
        ),
    ] = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Show how hydroml reads a file, without fitting anything.

    It lists the columns or channels, their units and ranges, and anything that was repaired or left out.
    For a plant file, it checks the models and tries to read each tag from the control system.

    Example: hydroml check log.xlsx --set sheet=March
    """
    from hydroml.intake.tables.files import is_study_file
    from hydroml.studies.study_file import members
    from hydroml_serve.monitoring.plant_file import is_plant_file

    if is_plant_file(file):
        _check_plant(file, workspace, as_json)
        return
    overrides = parsed(settings)
    each = [member.overrides for member in members(file, overrides)] if is_study_file(file) else [overrides]
    for count, own in enumerate(each):
        found = hydroml.check(
            file, overrides=own, plugins=plugins or (), raise_errors=raise_errors, workspace=workspace
        )
        if as_json:
            terminal.print_json(found)
        else:
            print(end="\n" * bool(count))
            _print_found(found)


def _check_plant(file: Path, workspace: Path | None, as_json: bool) -> None:
    from hydroml.lifecycle.plant import check_plant

    found = check_plant(file, workspace)
    if as_json:
        terminal.print_json(found)
    else:
        _print_found(found | {"faults": []})
    if faults := found["faults"]:
        text = "\n".join(f"     {fault}" for fault in faults)
        raise hydroml.InputError("plant_has_faults", file=file, count=len(faults), faults=text)


def _print_found(found: dict[str, Any]) -> None:
    tables = {
        key: value
        for key, value in found.items()
        if value and isinstance(value, list) and isinstance(value[0], dict)
    }
    for key, value in found.items():
        if key not in (*tables, "notes") and value != []:
            if isinstance(value, list):
                value = ", ".join(map(str, value[:12])) + ", ..." * (len(value) > 12)
            print(f"{key}: {value}")
    for records in tables.values():
        print()
        terminal.print_records(records)


@commands.command()
def run(
    files: StudyFiles,
    settings: Overrides = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Run a study: fit the candidates and register the winner.

    It also writes a report. A model's first version becomes the champion, which is the version in service.
    A later version becomes the challenger, and `hydroml promote` puts it in service.

    Example: hydroml run unit1.yaml --set data=new-test.csv
    """
    show = partial(print_result, workspace=workspace, as_json=as_json)
    where: dict[str, Any] = {"workspace": workspace, "workers": workers, "scheduler": scheduler}
    where |= {"plugins": plugins or (), "raise_errors": raise_errors}
    raise typer.Exit(run_and_show(files, show, overrides=parsed(settings), **where))


@commands.command()
def retrain(
    files: StudyFiles,
    settings: Overrides = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    healthy: Annotated[
        bool,
        Option(
            "--healthy",
            help="Accept the new data as healthy, even where the champion raises warnings or alarms in it.",
        ),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Refit on new data; promote the result if it passes checks.

    This is `run` for a nightly job. It does nothing if the data and the settings are unchanged. The new
    version becomes champion only if it is no worse on the earlier data. If there is much new data, it must
    also be better on that. A refused version stays the challenger, and the exit status is still 0.

    Example: hydroml retrain unit1.yaml unit2.yaml
    """
    show = partial(print_decision, workspace=workspace, as_json=as_json)
    where: dict[str, Any] = {"workspace": workspace, "workers": workers, "scheduler": scheduler}
    where |= {"plugins": plugins or (), "raise_errors": raise_errors}
    raise typer.Exit(
        run_and_show(files, show, retrain=True, healthy=healthy, overrides=parsed(settings), **where)
    )
