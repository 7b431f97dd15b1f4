"""Draws many plots, with a second process for some of them where a core is free."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from hydroml.journal import progress
from hydroml.report.figures import save_plot
from hydroml.report.parts import Plot

FEWEST = 4  # plots for which a second process pays


@dataclass(frozen=True)
class PlotOrder:
    plot: Plot
    formats: Sequence[str]


def _draw(order: PlotOrder, folder: Path) -> None:
    """The folder appears only when it is whole. If the other process was quicker, its folder stays."""
    if not folder.exists():
        draft = folder.with_name(f"{folder.name}.{os.getpid()}")
        save_plot(order.plot, draft, order.formats)
        try:
            draft.replace(folder)
        except OSError:
            if not folder.exists():
                raise


def _fork(work: Callable[[], None]) -> int | None:
    """The id of a copy of this process that does the work. Nothing relies on it, so it may fail or hang."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", DeprecationWarning
            )  # of other threads, whose locks it may inherit
            child = os.fork()
    except OSError:
        return None
    if child:
        return child
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(600)  # in case its parent is killed while it hangs
        work()
    finally:
        os._exit(0)


@contextmanager
def drawing(orders: Sequence[PlotOrder], folder: Path, spare_core: bool) -> Iterator[list[Path]]:
    """Gives a folder for each plot, which holds its files once the block has ended.

    With a `spare_core`, a second process draws from the end of the list while the block runs. Then this
    one draws whatever is missing, from the start.
    """
    folder.mkdir(parents=True, exist_ok=True)
    folders = [folder / str(k) for k in range(len(orders))]
    jobs = list(zip(orders, folders, strict=True))

    def from_the_end() -> None:
        for job in reversed(jobs):
            _draw(*job)

    # Only on Linux is it safe to go on with the numerical libraries after a fork.
    child = _fork(from_the_end) if spare_core and sys.platform == "linux" and len(jobs) >= FEWEST else None
    try:
        yield folders
        for done, job in enumerate(jobs):
            progress("Drawing", done, len(jobs))
            _draw(*job)
        progress("Drawing", len(jobs), len(jobs))
    finally:
        if child:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
