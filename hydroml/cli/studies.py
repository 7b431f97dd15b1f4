"""The commands that work on study files."""

import json
import re
import shutil
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.fleet import Failures, Scheduler, Workers, run_and_show
from hydroml.cli.options import (
    Folder,
    Json,
    Overrides,
    Plugins,
    RaiseErrors,
    parsed,
)
from hydroml.studies import STUDIES

if TYPE_CHECKING:
    from hydroml import RetrainResult, RunResult

commands = typer.Typer()
MOST_DRIFTS = 10  # in the terminal; MLflow has all


def _pasteable(word: object) -> str:
    return str(word) if re.fullmatch(r"[\w./:\\-]+", str(word)) else f'"{word}"'


def _hint(workspace: Path | None) -> str:
    return f" --workspace {_pasteable(workspace)}" if workspace else ""


def _print_json(result: "RunResult") -> None:
    print(result.to_json())


def _print_result(result: "RunResult", workspace: Path | None) -> None:
    print(
        f"\n{result.name}" + (f" version {result.version} is the {result.alias}" if result.version else ""),
        end="\n\n",
    )
    terminal.print_leaderboard(result.candidates, result.metric, result.winner)
    print("", *result.findings, "", f"Report: {result.report}", sep="\n")
    if result.alias == "challenger":
        print(f"To put it in service: hydroml promote {_pasteable(result.name)}{_hint(workspace)}")


def _print_decision(result: "RetrainResult", workspace: Path | None) -> None:
    if result.unchanged:
        print(f"{result.name}: {result.reason}")
        return
    if result.version is None:
        _print_result(result, workspace)
        print(result.reason)
        return
    gate = result.gate
    print(f"\n{result.name} version {result.version} is {'' if result.promoted else 'not '}promoted.")
    print(*filter(None, [result.reason, gate["advice"], *gate.get("foresight", ())]), sep="\n")
    if gate["figures"]:
        rows = gate["rows"]
        print(f"\n{rows['new']} new rows; {rows['removed']} of the {rows['earlier']} earlier ones are gone.")
        print(f"RMS errors on rows that neither was fitted on. The champion is version {gate['champion']}:\n")
        terminal.print_table(list(gate["figures"][0]), (own.values() for own in gate["figures"]), 3)
    if drift := sorted(gate["drift"], key=lambda own: -own["distance"])[:MOST_DRIFTS]:
        print("\nDrift, largest first:\n")
        header = ["column", "earlier median", "new median", "shift [sd]", "share outside", "KS distance"]
        terminal.print_table(header, (own.values() for own in drift), 3)
    print(f"\nReport: {result.report}")
    if not result.promoted:
        version = f"{_pasteable(result.name)} {result.version}"
        print(f"To promote it by hand: hydroml promote {version}{_hint(workspace)}")
    elif gate["champion"] != result.version:
        print(f"To undo this: hydroml rollback {_pasteable(result.name)}{_hint(workspace)}")


@commands.command()
def demo(
    studies: Annotated[list[str] | None, Argument(metavar="[STUDY]...", help="Default: all of them.")] = None,
    live: Annotated[
        bool, Option("--live", help="Watch a simulated plant in which faults develop, on the server's page.")
    ] = False,
    port: Annotated[int, Option(min=1, max=65535, help="For --live.")] = 8000,
    workspace: Folder = None,
) -> None:
    """Run the studies on simulated data."""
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
        f"{program} demo --live{_hint(workspace)}": "a plant under watch",
        f"{program} ui{_hint(workspace)}": "the candidates side by side",
        f"{program} serve{_hint(workspace)}": "the models over HTTP",
        f"{program} init hillchart my-unit": "a study file to start from",
    }
    for command, purpose in steps.items():
        print(f"  {command.ljust(max(map(len, steps)))}  # {purpose}")
    raise typer.Exit(status)


@commands.command()
def init(
    study: Annotated[str, Argument(metavar="STUDY", help=f"One of {', '.join(STUDIES)}.")],
    folder: Annotated[Path, Argument(metavar="DIR")],
    workspace: Annotated[Path | None, Option(hidden=True)] = None,
) -> None:
    """Write a commented study file and sample data."""
    file = hydroml.init(study, folder)
    print(f"Wrote {file} and simulated data for it. Next: hydroml run {_pasteable(file)}")
    print("For your own unit, give it a `name` and point `data` at your file.")


@commands.command()
def check(
    file: Annotated[Path, Argument(metavar="FILE")],
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the study file, or how to read a file: sheet=Log, layout=grid, sample_rate=2048, "
            "spectrum=auto.",
        ),
    ] = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Show how a table, a recording or a study file is read, or try a plant file and its tags."""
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
            print(json.dumps(found, ensure_ascii=False))
        else:
            print(end="\n" * bool(count))
            _print_found(found)


def _check_plant(file: Path, workspace: Path | None, as_json: bool) -> None:
    from hydroml.lifecycle.plant import check_plant

    found = check_plant(file, workspace)
    if as_json:
        print(json.dumps(found, ensure_ascii=False))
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
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Study files.")],
    settings: Overrides = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Compare the candidates and register the winner.

    A model's first version becomes champion; later ones become challenger.
    """
    show = _print_json if as_json else partial(_print_result, workspace=workspace)
    where: dict[str, Any] = {"workspace": workspace, "workers": workers, "scheduler": scheduler}
    where |= {"plugins": plugins or (), "raise_errors": raise_errors}
    raise typer.Exit(run_and_show(files, show, overrides=parsed(settings), **where))


@commands.command()
def retrain(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Study files.")],
    settings: Overrides = None,
    plugins: Plugins = None,
    raise_errors: RaiseErrors = False,
    healthy: Annotated[
        bool, Option("--healthy", help="The new data is healthy, even where the champion raises events.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Run if the data has changed, and promote only a better model.

    It must be no worse on the earlier data. Where the new data is plentiful, it must also be better on that.
    """
    show = _print_json if as_json else partial(_print_decision, workspace=workspace)
    where: dict[str, Any] = {"workspace": workspace, "workers": workers, "scheduler": scheduler}
    where |= {"plugins": plugins or (), "raise_errors": raise_errors}
    raise typer.Exit(
        run_and_show(files, show, retrain=True, healthy=healthy, overrides=parsed(settings), **where)
    )
