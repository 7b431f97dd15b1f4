"""The commands for a waterway's study file: diagnose a stream, calibrate, accept a change, and simulate."""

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

Plant = Annotated[Path, Argument(metavar="FILE", help="A study file of the kind `waterway`.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show the values, and leave the study file as it is.")]


@commands.command()
def diagnose(
    file: Plant,
    until_converged: Annotated[
        bool, Option("--until-converged", help="Stop as soon as the diagnosis is settled.")
    ] = False,
    samples: Annotated[int | None, Option(min=1, metavar="N", help="Stop after N samples.")] = None,
    every: Annotated[int, Option(min=1, metavar="N", help="Check the diagnosis after every N samples.")] = 50,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Find a waterway's fault from samples on standard input.

    The samples are CSV with a header, or one JSON object on each line. The diagnosis is printed whenever it
    changes. When the input ends, or on Ctrl+C, it is stored as a run.

    Example: hydroml diagnose waterway.yaml < log.csv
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
                if answer != told and as_json:
                    terminal.print_json({"results": results})
                elif answer != told:
                    print(f"After {count} samples: {results['statement']}", flush=True)
                told = answer
    result = diagnoser.finish()
    if as_json:
        print(result.to_json())
    else:
        print("", *result.findings, "", f"Report: {result.report}", sep="\n")


def _print_values(values: dict[str, dict[str, Any]], as_json: bool) -> None:
    if as_json:
        terminal.print_json(values)
        return
    rows = [
        [name, v["was"], v["value"], f"{v['std']:.2g}", "" if v["unit"] == "1" else v["unit"]]
        for name, v in values.items()
    ]
    terminal.print_table(["parameter", "old normal", "new normal", "standard deviation", "unit"], rows)


@commands.command()
def calibrate(
    file: Plant,
    dry_run: DryRun = False,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Find a waterway's normal values from a healthy log.

    It estimates losses, efficiencies and sensor offsets from the study's `data`. They are written under
    `normal` in the study file; nothing else in it changes.
    """
    values = hydroml.calibrate(file, write=not dry_run, overrides=parsed(settings), workspace=workspace)
    _print_values(values, as_json)


@commands.command()
def accept(
    file: Plant,
    hypothesis: Annotated[
        str,
        Argument(metavar="HYPOTHESIS", help="The change that `hydroml run` found, such as penstock1.loss."),
    ],
    dry_run: DryRun = False,
    settings: Overrides = None,
    as_json: Json = False,
    workspace: Folder = None,
) -> None:
    """Make a confirmed change in a waterway the new normal.

    The changed value is estimated from the study's `data`, and written under `normal` in the study file.
    Later diagnoses then no longer report it.

    Example: hydroml accept waterway.yaml penstock1.loss
    """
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
            help="A fault to add, such as penstock1.loss=10%. HWL.bias=0.3@200 starts at sample 200. "
            "May be repeated.",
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
    samples: Annotated[
        int, Option(metavar="N", help="The number of samples, divided equally among the loads.")
    ] = 600,
    noise: Annotated[
        float, Option(metavar="FACTOR", help="Multiplies each sensor's noise. 0 gives exact readings.")
    ] = 1.0,
    surge: Annotated[
        float, Option(metavar="METRES", help="How far the head oscillates after a change of load.")
    ] = 0.0,
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed of the noise. Default: the study file's.")
    ] = None,
    output: Output = None,
    settings: Overrides = None,
    workspace: Folder = None,
) -> None:
    """Write a simulated log of a waterway, as CSV.

    Use it to try which faults the plant's sensors can detect.

    Example: hydroml simulate waterway.yaml --fault penstock1.loss=10% -o log.csv
    """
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
