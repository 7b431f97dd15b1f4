"""Prints the result of a run, and the gate's decision after a retraining."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from hydroml.cli import terminal

if TYPE_CHECKING:
    from hydroml import RetrainResult, RunResult

MOST_DRIFTS = 10  # columns whose drift is printed; MLflow has all


def pasteable(word: object) -> str:
    """With quotes if a shell needs them."""
    return str(word) if re.fullmatch(r"[\w./:\\-]+", str(word)) else f'"{word}"'


def workspace_option(workspace: Path | None) -> str:
    """What a suggested command needs, to work on the same workspace as this one."""
    return f" --workspace {pasteable(workspace)}" if workspace else ""


def print_result(result: "RunResult", workspace: Path | None, as_json: bool = False) -> None:
    if as_json:
        print(result.to_json())
        return
    print(f"\n{result.name}" + (f" version {result.version} is the {result.alias}" if result.version else ""))
    print("", *result.findings, sep="\n")
    if result.candidates:
        print("\nThe candidates" + " (* is the winner)" * bool(result.winner) + ":\n")
        terminal.print_leaderboard(result.candidates, result.metric, result.winner)
    print(f"\nReport: {result.report}")
    if result.alias == "challenger":
        print(f"To put it in service: hydroml promote {pasteable(result.name)}{workspace_option(workspace)}")


def print_decision(result: "RetrainResult", workspace: Path | None, as_json: bool = False) -> None:
    if as_json:
        print(result.to_json())
        return
    if result.unchanged:
        print(f"{result.name}: {result.reason}")
        return
    if result.version is None:
        print_result(result, workspace)
        print(result.reason)
        return
    gate, name, where = result.gate, pasteable(result.name), workspace_option(workspace)
    print(f"\n{result.name} version {result.version} is {'' if result.promoted else 'not '}promoted.")
    print(*filter(None, [result.reason, gate["advice"], *gate.get("foresight", ())]), sep="\n")
    if gate["figures"]:
        rows = gate["rows"]
        print(f"\n{rows['new']} new rows; {rows['removed']} of {rows['earlier']} earlier rows were removed.")
        print(f"The champion is version {gate['champion']}, and the challenger is version {result.version}.")
        print("Their RMS errors on rows that they were not fitted on (p < 0.05: a gain beyond chance):\n")
        terminal.print_table(list(gate["figures"][0]), (own.values() for own in gate["figures"]), 3)
    if drift := sorted(gate["drift"], key=lambda own: -own["distance"])[:MOST_DRIFTS]:
        print("\nDrift: how the new rows differ from the earlier ones, largest change first.")
        print("The KS distance is 0 for the same distribution, and 1 for no overlap:\n")
        header = ["column", "earlier median", "new median", "shift [sd]", "share out of range", "KS distance"]
        terminal.print_table(header, (own.values() for own in drift), 3)
    print(f"\nReport: {result.report}")
    if not result.promoted:
        print(f"To promote it by hand: hydroml promote {name} {result.version}{where}")
    elif gate["champion"] != result.version:
        print(f"To undo this: hydroml rollback {name}{where}")
