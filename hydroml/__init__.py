"""Turns a hydropower plant's measurements into models that it can run on.

The names in `__all__` are the public API, with those of `hydroml.extension`. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydroml.errors import HydromlError, InputError
    from hydroml.learners.adapters.lightning import LightningCandidate
    from hydroml.lifecycle.check import check
    from hydroml.lifecycle.conformance import check_study
    from hydroml.lifecycle.diagnosis import Diagnoser, calibrate, simulate_log
    from hydroml.lifecycle.evaluate import evaluate
    from hydroml.lifecycle.explain import explain
    from hydroml.lifecycle.export.forms import export
    from hydroml.lifecycle.fleet import Failure, run_many
    from hydroml.lifecycle.indicators import indicators
    from hydroml.lifecycle.predict import monitor, predict
    from hydroml.lifecycle.rerun import rerun
    from hydroml.lifecycle.result import RunResult
    from hydroml.lifecycle.retrain import RetrainResult, retrain
    from hydroml.lifecycle.run import run
    from hydroml.lifecycle.servers import serve, ui, workbench
    from hydroml.lifecycle.starters import demo, init
    from hydroml.lifecycle.sync import sync
    from hydroml.lifecycle.tracking.adoption import adopt
    from hydroml.lifecycle.tracking.champions import promote, rollback
    from hydroml.lifecycle.tracking.listing import list_models, list_runs, list_versions
    from hydroml.lifecycle.tracking.registry import compare
    from hydroml.selection.conformance import check_candidate

__version__ = "0.2.0"
__all__ = [
    "Diagnoser",
    "Failure",
    "HydromlError",
    "InputError",
    "LightningCandidate",
    "RetrainResult",
    "RunResult",
    "adopt",
    "calibrate",
    "check",
    "check_candidate",
    "check_study",
    "compare",
    "demo",
    "evaluate",
    "explain",
    "export",
    "indicators",
    "init",
    "list_models",
    "list_runs",
    "list_versions",
    "monitor",
    "predict",
    "promote",
    "rerun",
    "retrain",
    "rollback",
    "run",
    "run_many",
    "serve",
    "simulate_log",
    "sync",
    "ui",
    "workbench",
]

# Imported on first use, since torch and MLflow take seconds.
_HOMES = {
    "errors": ("HydromlError", "InputError"),
    "lifecycle.check": ("check",),
    "lifecycle.diagnosis": ("Diagnoser", "calibrate", "simulate_log"),
    "lifecycle.indicators": ("indicators",),
    "lifecycle.export.forms": ("export",),
    "lifecycle.fleet": ("Failure", "run_many"),
    "lifecycle.predict": ("monitor", "predict"),
    "lifecycle.tracking.registry": ("compare",),
    "lifecycle.tracking.champions": ("promote", "rollback"),
    "lifecycle.tracking.adoption": ("adopt",),
    "lifecycle.retrain": ("RetrainResult", "retrain"),
    "lifecycle.run": ("run",),
    "lifecycle.result": ("RunResult",),
    "lifecycle.conformance": ("check_study",),
    "learners.adapters.lightning": ("LightningCandidate",),
    "selection.conformance": ("check_candidate",),
    "lifecycle.servers": ("serve", "ui", "workbench"),
    "lifecycle.starters": ("demo", "init"),
    "lifecycle.tracking.listing": ("list_models", "list_runs", "list_versions"),
    "lifecycle.evaluate": ("evaluate",),
    "lifecycle.rerun": ("rerun",),
    "lifecycle.explain": ("explain",),
    "lifecycle.sync": ("sync",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hydroml.{home}"), name)
    raise AttributeError(f"module 'hydroml' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
