"""The files of a run: plots, tables, the data as it was understood, and the report."""

import json
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, product
from pathlib import Path

import orjson

from hydroml.errors import Message, message
from hydroml.intake.dataset import Dataset
from hydroml.lifecycle.result import LEADERBOARD, OUT_OF_FOLD, OUT_OF_FOLD_TABLE, RECORD_FILE
from hydroml.lifecycle.tracking.inputs import STUDY_FILE
from hydroml.report.drawing import PlotOrder
from hydroml.report.figures import wanted_formats
from hydroml.report.findings import Findings
from hydroml.report.page import Page, write_page
from hydroml.report.parts import Listing, labelled, shown, slug, spaced
from hydroml.report.tables import save_csv
from hydroml.selection.importance import permutation_importance
from hydroml.selection.leaderboard import Leaderboard, without_aliases
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import StudyFile

SUMMARY, TRACEBACKS = "summary.json", "tracebacks.txt"
# A longer table is stored as Parquet.
CSV_ROWS = 100_000
TABLE_ROWS = 50_000  # that MLflow's pages are given to show
MOST_INPUTS = 10  # of each output, in the table of those that matter


def candidate_folder(staging: Path, rank: int) -> Path:
    return staging / "candidates" / str(rank)


def _save_table(columns: Mapping[str, Collection[object]], stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    if len(next(iter(columns.values()))) <= CSV_ROWS:
        save_csv(columns, stem.with_suffix(".csv"))
    else:
        import pyarrow
        from pyarrow import parquet

        parquet.write_table(pyarrow.table(dict(columns)), stem.with_suffix(".parquet"))


def _save_leaderboard(leaderboard: Leaderboard, folder: Path) -> None:
    rows = [
        {"candidate": own.name, "role": leaderboard.role(own), "warning": own.warning}
        for own in leaderboard.candidates
    ]
    (folder / LEADERBOARD).write_text(json.dumps(rows, indent=1), encoding="utf-8")
    if leaderboard.selections:
        (table := leaderboard.out_of_fold()).to_parquet(folder / OUT_OF_FOLD, index=False)
        if len(table) <= TABLE_ROWS:
            split = {"columns": list(table), "data": table.to_numpy(dtype=object).tolist()}
            (folder / OUT_OF_FOLD_TABLE).write_bytes(orjson.dumps(split, default=str))


def with_importance(outcome: Outcome, units: Mapping[str, str | None]) -> Outcome:
    """With a table of the inputs that matter most to each output."""
    found = outcome.importance
    if found is None:
        found = [entry for own in outcome.leaderboard.selections for entry in permutation_importance(own)]
    rows = []
    for output, group in groupby(found, lambda entry: entry.output):
        entries = list(group)
        rises = [max(own.shuffled_error**2 - own.error**2, 0) for own in entries]
        rows += [
            {
                "output": labelled(output, units.get(output)),
                "input": own.input,
                "share [%]": round(100 * rise / (sum(rises) or 1)),
                "usual error": own.error,
                "error with this input shuffled": own.shuffled_error,
            }
            for own, rise in zip(entries[:MOST_INPUTS], rises, strict=False)
        ]
    listing = Listing.of_rows("inputs", message("inputs_table", most=MOST_INPUTS).text, rows)
    return replace(outcome, listings=[*outcome.listings, *listing])


def stage(opened: StudyFile, data: Dataset, outcome: Outcome, staging: Path) -> None:
    """Writes the parent's files to run/, and each child's to its folder, all but the plots."""
    folder = staging / "run"
    folder.mkdir()
    (folder / STUDY_FILE).write_text(opened.as_yaml(), encoding="utf-8")
    (folder / "results.json").write_text(json.dumps(outcome.results, indent=1), encoding="utf-8")
    if len(data):
        columns = {labelled(name, data.units[name]): column for name, column in data.values.items()}
        for name, clock in data.clocks.items():
            columns = {name: clock.axis(data.values[name])} | columns if clock.dated else columns
        _save_table(columns, folder / "data")
    for listing in outcome.listings:
        _save_table(listing.columns, folder / "tables" / slug(listing.name))
    _save_leaderboard(outcome.leaderboard, folder)
    if outcome.record:
        (kept := folder / RECORD_FILE).parent.mkdir()
        kept.write_bytes(outcome.record.to_bytes())
    for rank, candidate in enumerate(outcome.leaderboard.candidates, 1):
        (own := candidate_folder(staging, rank)).mkdir(parents=True)
        for name, content in candidate.files.items():
            (own / name).write_bytes(content)


class PlotFiles:
    """The plots of a study and of its candidates. One that both have is drawn once."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, wanted = outcome, wanted_formats()
        others = [plot for candidate in outcome.leaderboard.candidates for plot in candidate.plots]
        orders = {plot.identity: PlotOrder(plot, wanted) for plot in outcome.plots}
        orders |= {plot.identity: PlotOrder(plot, ["png"]) for plot in others if plot.identity not in orders}
        self.identities, self.orders = list(orders), list(orders.values())

    def distribute(self, drawn: Sequence[Path], staging: Path) -> list[tuple[str, Path]]:
        """Copies each from the folder in which it was `drawn`. Returns the report's pictures."""
        source, own = dict(zip(self.identities, drawn, strict=True)), staging / "run" / "plots"
        for plot in self.outcome.plots:
            shutil.copytree(source[plot.identity], own, dirs_exist_ok=True)
        for rank, candidate in enumerate(self.outcome.leaderboard.candidates, 1):
            # MLflow's Compare page looks at the top level only. Release 0.1.0 had them in plots/.
            top = candidate_folder(staging, rank)
            for plot, folder in product(candidate.plots, (top, top / "plots")):
                folder.mkdir(exist_ok=True)
                shutil.copy(source[plot.identity] / f"{slug(plot.name)}.png", folder)
        return [(plot.caption, own / f"{slug(plot.name)}.png") for plot in self.outcome.plots]


def _leaderboard(leaderboard: Leaderboard) -> Listing:
    results = leaderboard.candidates
    roles = [leaderboard.role(own) for own in results]
    remarks = [
        "cannot be exported" * bool(own.warning) if role == "candidate" else role
        for own, role in zip(results, roles, strict=True)
    ]
    columns: dict[str, Sequence[object]] = {"candidate": [own.name for own in results], "": remarks}
    for key in dict.fromkeys(key for own in results for key in without_aliases(own.metrics)):
        columns[spaced(key)] = [shown(own.metrics.get(key), 3) for own in results]
    caption = "The candidate methods, best first. Each was scored on data that it was not fitted on."
    if "winner" in roles and "" in remarks[: roles.index("winner")]:
        caption += " The winner is the simplest one that is not clearly worse than the best."
    return Listing("leaderboard", caption, columns)


def write_report(
    opened: StudyFile,
    outcome: Outcome,
    pictures: Sequence[tuple[str, Path]],
    remarks: Sequence[Message],
    provenance: Mapping[str, object],
    path: Path,
) -> None:
    """The page, and beside it the same sentences and captions for a program."""
    plots = [{"file": f"plots/{file.name}", "caption": text} for text, file in pictures]
    summary = {"findings": list(outcome.findings), "notes": list(map(str, remarks)), "plots": plots}
    path.with_name(SUMMARY).write_text(json.dumps(summary, indent=1, ensure_ascii=False), encoding="utf-8")
    if traces := [
        f"{remark.code} {remark.text}\n\n{remark.traceback}" for remark in remarks if remark.traceback
    ]:
        path.with_name(TRACEBACKS).write_text("\n\n".join(traces), encoding="utf-8")
    listings = list(outcome.listings)
    if outcome.leaderboard.candidates and all(listing.name != "leaderboard" for listing in listings):
        listings.insert(0, _leaderboard(outcome.leaderboard))
    config = opened.config
    subtitle = f"{config.study} study, from {opened.path.name}"
    leads = [index == 0 or plot.leads for index, plot in enumerate(outcome.plots)]
    first, later = (
        [picture for picture, own in zip(pictures, leads, strict=False) if own == side]
        for side in (True, False)
    )
    findings = Findings.of(outcome.findings)
    page = Page(
        config.name, subtitle, findings, remarks, first, later, listings, provenance, opened.as_yaml()
    )
    write_page(page, path)
