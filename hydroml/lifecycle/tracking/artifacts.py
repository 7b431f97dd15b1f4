"""The files of a run: plots, tables, the data as it was understood, and the report."""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import progress
from hydroml.report.figures import save_plot
from hydroml.report.page import Page, write_page
from hydroml.report.parts import Listing, labelled, shown, slug, spaced
from hydroml.report.tables import save_csv
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import StudyFile

REPORT, SUMMARY = "report.html", "summary.json"
# A longer table is stored as Parquet.
CSV_ROWS = 100_000


def trial_folder(staging: Path, name: str) -> Path:
    return staging / "candidates" / slug(name)


def _save_table(columns: Mapping[str, Collection[object]], stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    if len(next(iter(columns.values()))) <= CSV_ROWS:
        save_csv(columns, stem.with_suffix(".csv"))
    else:
        import pyarrow
        from pyarrow import parquet

        parquet.write_table(pyarrow.table(dict(columns)), stem.with_suffix(".parquet"))


def stage(opened: StudyFile, data: Dataset, outcome: Outcome, staging: Path) -> list[tuple[str, Path]]:
    """Writes the parent's files to run/, and each child's to its folder. Returns the report's pictures."""
    folder = staging / "run"
    folder.mkdir()
    (folder / "study.yaml").write_text(opened.as_yaml(), encoding="utf-8")
    (folder / "results.json").write_text(json.dumps(outcome.results, indent=1), encoding="utf-8")
    if len(data):
        columns = {labelled(name, data.units[name]): column for name, column in data.values.items()}
        for name, clock in data.clocks.items():
            columns = {name: clock.axis(data.values[name])} | columns if clock.dated else columns
        _save_table(columns, folder / "data")
    for listing in outcome.listings:
        _save_table(listing.columns, folder / "tables" / slug(listing.name))
    jobs = [(plot, folder / "plots", ["png", "svg", "pdf"]) for plot in outcome.plots]
    for trial in outcome.trials:
        own = trial_folder(staging, trial.name)
        own.mkdir(parents=True, exist_ok=True)
        jobs += [(plot, own / "plots", ["png"]) for plot in trial.plots]
        for name, content in trial.files.items():
            (own / name).write_bytes(content)
    pictures = []
    for done, (plot, place, formats) in enumerate(jobs):
        progress("Drawing", done, len(jobs))
        pictures.append((plot.caption, save_plot(plot, place, formats)))
    progress("Drawing", len(jobs), len(jobs))
    return pictures[: len(outcome.plots)]


def _leaderboard(outcome: Outcome) -> Listing:
    trials = outcome.trials
    roles = [
        "winner" if t.name == outcome.winner else "baseline" if t.baseline else "" if t.metrics else "failed"
        for t in trials
    ]
    columns: dict[str, Sequence[object]] = {"candidate": [trial.name for trial in trials], "": roles}
    for key in dict.fromkeys(key for trial in trials for key in trial.metrics):
        columns[spaced(key)] = [shown(trial.metrics.get(key), 3) for trial in trials]
    caption = "The candidates, best first, on data that each was not fitted on."
    if any(not trial.baseline for trial in trials[: roles.index("winner") if "winner" in roles else 0]):
        caption += " The winner is the simplest that is not clearly worse than the best, fold by fold."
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
    listings = list(outcome.listings)
    if outcome.trials and all(listing.name != "leaderboard" for listing in listings):
        listings.insert(0, _leaderboard(outcome))
    config = opened.config
    subtitle = f"{config.study} study, from {opened.path.name}"
    write_page(
        Page(
            config.name, subtitle, outcome.findings, remarks, pictures, listings, provenance, opened.as_yaml()
        ),
        path,
    )
