"""The commands that diagnose a plant outside a run."""

import json
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import Folder, Json, Output, Overrides, check_output, parsed, write_frame
from hydroml.errors import InputError

commands = typer.Typer()

Plant = Annotated[Path, Argument(metavar="FILE", help="A waterway's study file.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show the values, and leave the study file as it is.")]


@commands.command()
def diagnose(
    file: Plant,
    until_converged: Annotated[
        bool, Option("--until-converged", help="Stop once the answer is settled.")
    ] = False,
    samples: Annotated[int | None, Option(min=1, metavar="N", help="Stop after so many samples.")] = None,
    every: Annotated[int, Option(min=1, metavar="N", help="Samples between two looks at the answer.")] = 50,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Diagnose a waterway from a stream on standard input.

    The stream is CSV with a header, or one JSON object on each line. The answer is printed whenever it
    changes. When the stream ends, or on Ctrl+C, the diagnosis is stored as a run.
    """
    from hydroml.intake.stream import decoded_lines, read_lines

    diagnoser = hydroml.Diagnoser(file, overrides=parsed(settings), workspace=workspace)
    lines, told = decoded_lines(sys.stdin.buffer), None
    with suppress(KeyboardInterrupt):
        for count, sample in enumerate(islice(read_lines(lines), samples), 1):
            diagnoser.update(sample)
            if until_converged and diagnoser.converged:
                break
            if count % every == 0 and diagnoser.leader:
                results = diagnoser.results()
                answer = results["fits"] and (
                    set(results["tie"]) or diagnoser.leader,
                    results["changes"][-1:],
                )
                if answer != told:
                    line = f"After {count} samples: {results['statement']}"
                    print(
                        json.dumps({"results": results}, ensure_ascii=False) if as_json else line, flush=True
                    )
                told = answer
    result = diagnoser.finish()
    if as_json:
        print(result.to_json())
    else:
        print("", *result.findings, "", f"Report: {result.report}", sep="\n")


def _print_values(values: dict[str, dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print(json.dumps(values, ensure_ascii=False))
        return
    rows = [
        [name, v["was"], v["value"], f"{v['std']:.2g}", "" if v["unit"] == "1" else v["unit"]]
        for name, v in values.items()
    ]
    terminal.print_table(["parameter", "was", "new normal", "std", "unit"], rows)


@commands.command()
def calibrate(
    file: Plant,
    dry_run: DryRun = False,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Find a waterway's normal values from a healthy log.

    They go under `normal` in the study file; nothing else in it changes.
    """
    values = hydroml.calibrate(file, write=not dry_run, overrides=parsed(settings), workspace=workspace)
    _print_values(values, as_json)


@commands.command()
def accept(
    file: Plant,
    hypothesis: Annotated[str, Argument(metavar="HYPOTHESIS", help="Such as penstock1.loss.")],
    dry_run: DryRun = False,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Make a confirmed change in a waterway the new normal."""
    values = hydroml.calibrate(
        file, accept=hypothesis, write=not dry_run, overrides=parsed(settings), workspace=workspace
    )
    _print_values(values, as_json)


@commands.command()
def simulate(
    file: Plant,
    faults: Annotated[
        list[str] | None,
        Option(
            "--fault",
            metavar="NAME=SIZE",
            help="Such as penstock1.loss=10%, or HWL.bias=0.3@200 from sample 200.",
        ),
    ] = None,
    loads: Annotated[
        list[str] | None,
        Option(
            "--load",
            metavar="Q,Q,...",
            help="Each turbine's discharge in m³/s. Repeat it to change the load.",
        ),
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="In all, shared equally by the loads.")] = 600,
    noise: Annotated[float, Option(metavar="FACTOR", help="Multiplies each sensor's noise.")] = 1.0,
    surge: Annotated[
        float, Option(metavar="METRES", help="The swing of the head after a change of load.")
    ] = 0.0,
    seed: Annotated[int | None, Option(metavar="N", help="Default: the study file's.")] = None,
    output: Output = None,
    settings: Overrides = None,
    workspace: Folder = None,
) -> None:
    """Write a simulated log of a waterway, as CSV."""
    check_output(output, file)
    sizes = {}
    for fault in faults or ():
        name, _, size = fault.rpartition("=")
        if not name or name in sizes:
            raise InputError("bad_fault", name=name or size, size=size if name else "")
        sizes[name] = size
    log = hydroml.simulate_log(
        file,
        faults=sizes,
        loads=[load.split(",") for load in loads or ()],  # type: ignore[misc]  # read and checked as numbers there
        samples=samples,
        noise=noise,
        surge=surge,
        seed=seed,
        overrides=parsed(settings),
        workspace=workspace,
    )
    write_frame(log, output)
