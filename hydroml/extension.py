"""What another package needs to offer a study, or a front end, of its own. The names in `__all__` are public.

The workbench is such a front end. It builds its forms from `Key`, turns them into study files with `Draft`,
and shows results from `FinishedRun` and `StoredModel`.
"""

from typing import TYPE_CHECKING, Any

from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.spec import Column, Sources
from hydroml.lifecycle.stored_model import StoredModel
from hydroml.lifecycle.tracking.finished_run import FinishedRun
from hydroml.report.parts import Plot
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import Config, Outcome, Study
from hydroml.studies.draft import Draft
from hydroml.studies.keys import Key
from hydroml.studies.surfaces.candidates import SurfaceConfig

if TYPE_CHECKING:
    from hydroml.studies.surfaces.model import Surfaces

__all__ = [
    "Column",
    "Config",
    "Dataset",
    "Draft",
    "FinishedRun",
    "Key",
    "Leaderboard",
    "Outcome",
    "Plot",
    "Sources",
    "StoredModel",
    "Study",
    "SurfaceConfig",
    "Surfaces",
    "Want",
    "read_dataset",
]


def __getattr__(name: str) -> Any:
    if name != "Surfaces":  # it loads torch, which `predict` and `check` do without
        raise AttributeError(f"module 'hydroml.extension' has no attribute {name!r}")
    from hydroml.studies.surfaces.model import Surfaces

    return Surfaces
