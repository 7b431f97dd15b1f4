"""Loads the heavy libraries, which is most of the time of a small study."""

import gc
from functools import cache
from importlib import import_module

from hydroml.journal import progress
from hydroml.lifecycle.workspace import Workspace


@cache
def _load(*modules: str) -> None:
    """The libraries make a million lasting objects, and the collector would walk them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        if not gc.get_freeze_count():  # these two move all objects to the oldest generation, unexamined
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


def start_store(workspace: Workspace) -> None:
    """Without torch."""
    workspace.create()
    progress("Starting", 0, 2)
    _load("hydroml.lifecycle.tracking.store")
    from hydroml.lifecycle.tracking import store

    if workspace.tracking_uri == workspace.own_uri:
        _load(*store.SQL_STORES)
        store.create_unless_busy(workspace)


def start_learners() -> None:
    progress("Starting", 1, 2)
    _load("hydroml.lifecycle.tracking.recorder", "hydroml.learners.base")
    progress("Starting", 2, 2)


@cache
def settle_in() -> None:
    """After a process's first study: the libraries' objects stay, so the collector may pass them by."""
    gc.collect()
    gc.freeze()
