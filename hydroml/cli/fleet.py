"""The options of commands that take many studies, and the printing of their results and failures."""

import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hydroml.cli import exit_status, terminal
from hydroml.errors import HydromlError, message, quoted
from hydroml.journal import Watcher

if TYPE_CHECKING:
    from hydroml.lifecycle.fleet import Failure
    from hydroml.lifecycle.result import RunResult

Workers = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        help="How many studies to run at once on this machine. Default: one for each core.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler", metavar="ADDRESS", help="Run the studies on a Dask cluster, such as tcp://HOST:8786."
    ),
]


class Failures:
    """Prints each distinct error once, since a fault in one file makes all its studies fail alike."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.statuses: dict[str, int] = {}

    def tell(self, failure: "Failure") -> None:
        self.names.append(failure.name)
        if (cause := str(failure.error)) not in self.statuses:
            self.statuses[cause] = exit_status(failure.error)

    def status(self, total: int) -> int:
        if self.names and total > 1:
            summary = message(
                "studies_failed", count=len(self.names), total=total, names=quoted(self.names, 50)
            )
            print(summary, file=sys.stderr)
        return min(self.statuses.values(), default=0)  # 2 only if every fault is in the user's input


class _Bar(ExitStack):
    """A progress bar that is closed before each result is printed, and reopens at the next progress."""

    draw: Watcher | None = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if not self.draw:
            self.draw = self.enter_context(terminal.progress_bar())
            self.callback(setattr, self, "draw", None)
        self.draw(stage, done, total)


def run_and_show(files: Sequence[Path], show: Callable[[Any], None], **options: Any) -> int:
    """Runs the studies, calls `show` with each result, and returns the exit status."""
    from hydroml.lifecycle.fleet import Failure, run_many
    from hydroml.lifecycle.imports import settle_in

    def tell(result: "RunResult | Failure") -> None:
        bar.close()
        if isinstance(result, Failure):
            if options.get("raise_errors") and not isinstance(result.error, HydromlError):
                traceback.print_exception(result.error)
            failures.tell(result)
        else:
            show(result)
            sys.stdout.flush()
            settle_in()

    failures = Failures()
    with _Bar() as bar:
        results = run_many(files, progress=bar, on_result=tell, **options)
    return failures.status(len(results))
