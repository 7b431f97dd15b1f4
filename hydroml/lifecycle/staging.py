"""The slow work after a fit, before any lock is taken: the models are exported, and the files are written."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from onnx import ModelProto

from hydroml.cores import has_spare_core
from hydroml.intake.dataset import Dataset
from hydroml.journal import progress
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.lifecycle.imports import start_store
from hydroml.lifecycle.tracking import artifacts, inputs
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.drawing import drawing
from hydroml.report.trends import over_runs
from hydroml.report.visits import Visit
from hydroml.selection.parallel import single_threaded
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import StudyFile


@dataclass(frozen=True)
class StagedRun:
    folder: Path  # the study's own files are in run/
    outcome: Outcome
    protos: Sequence[ModelProto]  # of its models
    pictures: Sequence[tuple[str, Path]]  # of its report, with their captions


def visit_of(outcome: Outcome) -> Visit:
    return Visit(outcome.as_of, {trend.name: trend for trend in outcome.trends})


def _with_trends(outcome: Outcome, name: str, workspace: Workspace) -> Outcome:
    start_store(workspace)
    from hydroml.lifecycle.tracking import runs
    from hydroml.lifecycle.tracking.store import open_store

    with open_store(workspace) as client:
        visits = [*runs.earlier_visits(client, name), visit_of(outcome)]
    if len(visits) == 1:
        return outcome
    plot, listing = over_runs(visits)
    return replace(outcome, plots=[*outcome.plots, plot], listings=[*outcome.listings, listing])


def _exported(outcome: Outcome, name: str) -> list[ModelProto]:
    protos = []
    for done, model in enumerate(outcome.models):
        progress("Exporting", done, len(outcome.models))
        protos.append(to_onnx(model, name + model.suffix))
        progress("Exporting", done + 1, len(outcome.models))
    return protos


@contextmanager
def staged(opened: StudyFile, data: Dataset, outcome: Outcome, workspace: Workspace) -> Iterator[StagedRun]:
    """MLflow is imported last, while another core draws."""
    name = opened.config.name
    outcome = _with_trends(outcome, name, workspace) if outcome.trends else outcome
    with tempfile.TemporaryDirectory() as temporary:
        folder, plots = Path(temporary), artifacts.PlotFiles(outcome)
        # A forked process has none of the libraries' threads, and would wait for them.
        with single_threaded(), drawing(plots.orders, folder / "drawn", has_spare_core()) as drawn:
            protos, outcome = _exported(outcome, name), artifacts.with_importance(outcome, data.units)
            artifacts.stage(opened, data, outcome, folder)
            # A diagnosis that was fed sample by sample has nothing to be repeated from.
            if outcome.models or len(data):
                inputs.save_inputs(opened, data, folder / "run")
            start_store(workspace)
        yield StagedRun(folder, outcome, protos, plots.distribute(drawn, folder))
