"""Turns a hydropower plant's measurements into models that it can run on.

The names in `__all__` are the public API. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hydroml.errors import HydromlError, InputError
    from hydroml.lifecycle.check import check
    from hydroml.lifecycle.diagnosis import Diagnoser, calibrate, simulate_log
    from hydroml.lifecycle.export.forms import export
    from hydroml.lifecycle.fleet import Failure, run_many
    from hydroml.lifecycle.indicators import indicators
    from hydroml.lifecycle.predict import monitor, predict
    from hydroml.lifecycle.retrain import RetrainResult, retrain
    from hydroml.lifecycle.run import RunResult, run
    from hydroml.lifecycle.servers import serve, ui, workbench
    from hydroml.lifecycle.starters import demo, init
    from hydroml.lifecycle.sync import sync
    from hydroml.lifecycle.tracking.registry import compare, promote, rollback

__version__ = "0.1.0"
__all__ = [
    "Diagnoser",
    "Failure",
    "HydromlError",
    "InputError",
    "RetrainResult",
    "RunResult",
    "calibrate",
    "check",
    "compare",
    "demo",
    "export",
    "indicators",
    "init",
    "monitor",
    "predict",
    "promote",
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
    "lifecycle.tracking.registry": ("compare", "promote", "rollback"),
    "lifecycle.retrain": ("RetrainResult", "retrain"),
    "lifecycle.run": ("RunResult", "run"),
    "lifecycle.servers": ("serve", "ui", "workbench"),
    "lifecycle.starters": ("demo", "init"),
    "lifecycle.sync": ("sync",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hydroml.{home}"), name)
    raise AttributeError(f"module 'hydroml' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
