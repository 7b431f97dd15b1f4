"""Notes and progress on standard error, tables on standard output."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hydroml.journal import Watcher, log
from hydroml.report.parts import shown


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar replaces the stream, so that lines appear above it.
        print(record.getMessage(), file=sys.stderr, flush=True)


def show_notes() -> None:
    log.handlers, log.propagate = [_ToStandardError()], False
    log.setLevel(logging.INFO)


@contextmanager
def progress_bar() -> Iterator[Watcher]:
    """A bar on a terminal; in a log file, one line for each stage."""
    if not sys.stderr.isatty():
        stages = [""]

        def line(stage: str, done: int, total: int) -> None:
            if stage != stages[-1]:
                stages.append(stage)
                print(f"{stage} ...", file=sys.stderr, flush=True)

        yield line
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=None)

        def draw(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total)
            bar.tasks[0].finished_time = None  # the clock runs on into the next stage

        yield draw


def print_json(record: object) -> None:
    print(json.dumps(record, ensure_ascii=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 5) -> None:
    """Plain columns that are never cut short, and so can be piped."""
    lines = [list(header), *([shown(cell, digits) for cell in row] for row in rows)]
    lines = [["".join(c if c.isprintable() else "?" for c in cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def print_leaderboard(candidates: Mapping[str, Mapping[str, float]], metric: str, winner: str | None) -> None:
    from hydroml.selection.leaderboard import without_aliases

    if not candidates:
        return
    keys = sorted(
        dict.fromkeys(key for metrics in candidates.values() for key in without_aliases(metrics)),
        key=lambda key: (key != metric, key == "seconds"),
    )
    rows = [
        ["*" * (name == winner), name, *(metrics.get(key) for key in keys)]
        for name, metrics in candidates.items()
    ]
    print_table(["", "candidate", *keys], rows, 3)


def print_records(records: Sequence[Mapping[str, Any]]) -> None:
    keys = list(dict.fromkeys(key for record in records for key in record))
    keys = [key for key in keys if any(record.get(key) is not None for record in records)]
    print_table(keys, ([record.get(key) for key in keys] for record in records))
