"""What a study's run holds, with the runs below it, and how MLflow's client logs that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import DatasetInput, Metric, Param, Run

from hydroml.lifecycle.tracking import runs


@dataclass(frozen=True)
class RunContent:
    parameters: Sequence[Param]
    metrics: Sequence[Metric]
    data: Sequence[DatasetInput] = ()
    children: Sequence["ChildRun"] = ()


@dataclass(frozen=True)
class ChildRun:
    """Of a candidate or a trial, whose work is already done."""

    name: str
    tags: Mapping[str, str]
    seconds: float
    status: str
    content: RunContent
    files: Path | None = None  # a folder

    def times(self) -> tuple[int, int]:
        """Its start and its end, so that MLflow shows how long the work took."""
        end = runs.now()
        return end - round(1000 * self.seconds), end

    def tags_below(self, parent: str) -> dict[str, str]:
        return {key: value[: runs.LONGEST_TAG] for key, value in self.tags.items()} | {
            runs.PARENT_TAG: parent
        }


def log_tree(client: MlflowClient, run: Run, content: RunContent) -> None:
    """In any store, with four calls for each run."""
    client.log_batch(run.info.run_id, content.metrics, content.parameters)
    if content.data:
        client.log_inputs(run.info.run_id, content.data)
    for child in content.children:
        start, end = child.times()
        own = client.create_run(run.info.experiment_id, start, child.tags_below(run.info.run_id), child.name)
        status = "FAILED"
        try:
            if child.files:
                runs.log_files(client, own, child.files)
            log_tree(client, own, child.content)
            status = child.status
        finally:
            client.set_terminated(own.info.run_id, status, end)
