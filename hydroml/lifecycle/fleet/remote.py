"""What a Dask worker does with a job."""

import tempfile
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydroml
from hydroml.errors import HydromlError, InputError
from hydroml.lifecycle.fleet.jobs import Job, WorkerReply, replied
from hydroml.lifecycle.imports import settle_in
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.workspace import Workspace, store_at

if TYPE_CHECKING:
    from mlflow import MlflowClient

    from hydroml_serve.models.model import Model

# torch's exporter, matplotlib's style and the environment each belong to the whole process.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Order:
    job: Job
    workspace: Path  # the caller's
    store: str
    version: str  # of the caller's hydroml


def is_served(store: str) -> bool:
    """Whether the store keeps the artifacts too, so that the workers need no common workspace."""
    return store.startswith(("http", "databricks"))


def publish_champion(client: "MlflowClient", workspace: Workspace, name: str) -> None:
    from hydroml.lifecycle.tracking import champions, registry

    champion = registry.aliases(client, name).get(registry.CHAMPION)
    if champion is not None and not champions.is_published(client, workspace, name, champion):
        champions.publish(client, workspace, name, champion)


def _fetch_champions(job: Job, workspace: Workspace) -> None:
    """An empty workspace gets the model's own champion, and those that the study builds on."""
    from hydroml.lifecycle.tracking.store import open_store

    def fetched(name: str) -> "Model":
        publish_champion(client, workspace, name)
        return load_champion(name, workspace)[0]

    with open_store(workspace, job.name) as client:
        publish_champion(client, workspace, job.name)
        if job.builds_on_models and (opened := job.open()).study.link:
            opened.study.link(opened.config, fetched)


def _run(order: Order, worker: Any) -> RunResult:
    from hydroml.lifecycle.fleet import recovery

    job, served = order.job, is_served(order.store)
    if order.version != hydroml.__version__:
        raise HydromlError(
            "worker_differs", worker=worker.name, theirs=hydroml.__version__, ours=order.version
        )
    for path in (job.file, *job.models.get("plugins", ()), *[order.workspace] * (not served)):
        if not path.exists():
            raise InputError("worker_cannot_see", worker=worker.name, path=path)
    with store_at(order.store), tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        workspace = Workspace(Path(scratch) if served else order.workspace)
        if served:
            _fetch_champions(job, workspace)
        # Dask runs a task again if its worker dies. The scheduler keeps this mark for as long as the task.
        key = worker.get_current_task()
        if (mark := worker.client.get_metadata(key, None)) is not None:
            return recovery.resume(job, workspace, recovery.StartMark(*mark))
        worker.client.set_metadata(key, list(recovery.mark_of(job.name, workspace)))
        return job.perform(workspace.root)


def attend(order: Order) -> WorkerReply:
    from distributed import get_worker

    with _one_at_a_time:
        reply = replied(partial(_run, order, get_worker()))
        settle_in()
    return reply
