"""Loads the heavy libraries, which is most of the time of a small study."""

import gc
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from subprocess import DEVNULL

from hydroml.cores import has_spare_core
from hydroml.journal import progress
from hydroml.lifecycle.workspace import Workspace

# Between two collections. Python's own 700 would examine a plot's parts several times while it is drawn.
YOUNG_OBJECTS = 50_000
_own_process = False


def claim_process() -> None:
    """Says that this process is hydroml's own: a command, or a fleet's worker.

    Its libraries' objects are then hidden from the garbage collector for good, which also shortens its exit.
    """
    global _own_process
    _own_process = True
    gc.set_threshold(YOUNG_OBJECTS)


@cache
def _load(*modules: str) -> None:
    """The libraries make a million lasting objects, and the collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        if _own_process:
            gc.freeze()
        elif not gc.get_freeze_count():  # these two move all objects to the oldest generation, unexamined
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


def start_store(workspace: Workspace) -> None:
    """Imports MLflow, but not torch, and creates the workspace's store if no other job is doing that."""
    workspace.create()
    _load("hydroml.lifecycle.tracking.store")
    from hydroml.lifecycle.tracking import store

    if workspace.tracking_uri == workspace.own_uri:
        _load(*store.SQL_STORES)
        store.create_unless_busy(workspace)


def create_store_meanwhile(workspace: Workspace) -> None:
    """A new store takes seconds to make. A second process makes it while this one loads torch and fits.

    Nothing relies on that process: whoever opens the store waits for its lock, and makes it if it is missing.
    """
    workspace.create()
    is_new = workspace.tracking_uri == workspace.own_uri and not workspace.database.exists()
    if is_new and "mlflow" not in sys.modules and has_spare_core():
        command = [sys.executable, "-P", "-m", __name__, str(workspace.root)]
        with suppress(OSError):
            job = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
            threading.Thread(target=job.wait, daemon=True).start()


def start_learners() -> None:
    progress("Starting", 0, 1)
    _load("hydroml.learners.base", "hydroml.lifecycle.tracking.artifacts")
    progress("Starting", 1, 1)


@cache
def settle_in() -> None:
    """After a process's first study: the libraries' objects stay, so the collector may pass them by."""
    gc.collect()
    gc.freeze()


if __name__ == "__main__":
    start_store(Workspace.at(sys.argv[1]))
    os._exit(0)  # unloading the libraries would keep a core busy for another second
