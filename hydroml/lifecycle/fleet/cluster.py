"""Workers on a Dask cluster: the caller's side. `remote` is theirs."""

import time
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

import hydroml
from hydroml.errors import HydromlError, InputError
from hydroml.journal import note
from hydroml.lifecycle.fleet.jobs import Job, WorkerReply
from hydroml.lifecycle.fleet.remote import Order, attend, is_served, publish_champion
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.workspace import Workspace

CONNECT_SECONDS = 15
PATIENCE_SECONDS = 120  # without any worker
SQLITE = "sqlite:///"


def _from_anywhere(uri: str) -> str:
    """A worker would take a relative path from its own folder, and make a store of its own there."""
    if uri.startswith(SQLITE):
        return SQLITE + Path(uri.removeprefix(SQLITE)).absolute().as_posix()
    return uri if ":" in uri or is_served(uri) else str(Path(uri).absolute())


class Cluster:
    room = 1000  # the scheduler queues what the workers cannot take yet

    def __init__(self, address: str, workspace: Workspace) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("no_dask") from None
        if not address.rpartition(":")[2].isdecimal():
            raise InputError("bad_scheduler", address=address)
        try:
            self.client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError, OverflowError):
            raise InputError("bad_scheduler", address=address) from None
        except OSError:
            raise HydromlError("no_scheduler", address=address) from None
        self.address, self.workspace = address, workspace
        self.executor = self.client.get_executor(pure=False)
        self.deserted_since: float | None = None
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        from hydroml.lifecycle.tracking.store import open_store

        # A store that is out of reach is told once, and not by each study after its fitting.
        with open_store(self.workspace) as store:
            store.search_registered_models(max_results=1)
        if count := sum(threads > 1 for threads in self.client.nthreads().values()):
            note("threaded_workers", count=count, address=self.address)

    def submit(self, job: Job) -> Future[WorkerReply]:
        order = Order(
            replace(job, file=job.file.absolute()),
            self.workspace.root,
            _from_anywhere(self.workspace.tracking_uri),
            hydroml.__version__,
        )
        # In a partial, Dask does not search the user's settings for tasks of its own.
        future: Future[WorkerReply] = self.executor.submit(partial(attend, order))
        return future

    def collect(self, job: Job, future: Future[WorkerReply]) -> WorkerReply:
        try:
            reply = future.result()
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise HydromlError(
                "cluster_failed", name=job.name, kind=type(error).__name__, cause=cause
            ) from error
        if isinstance(reply.outcome, RunResult) and is_served(self.workspace.tracking_uri):
            return replace(reply, outcome=self._brought_home(reply.outcome))
        return reply

    def _brought_home(self, result: RunResult) -> RunResult:
        """Leaves this workspace as a local run would: with the champion in models/, and the report."""
        from hydroml.lifecycle.tracking.local_copy import local_report
        from hydroml.lifecycle.tracking.store import open_store

        with open_store(self.workspace, result.name) as store:
            publish_champion(store, self.workspace, result.name)
            report = local_report(store, self.workspace, result.name, result.run_id)
        return replace(result, report=report)

    def watch(self) -> None:
        try:
            manned = bool(self.client.nthreads())
        except Exception:  # which one depends on how far the client has got in closing
            raise HydromlError("no_scheduler", address=self.address) from None
        if manned:
            self.deserted_since = None
        elif self.deserted_since is None:
            self.deserted_since = time.monotonic()
            note("waiting_for_workers", address=self.address, seconds=PATIENCE_SECONDS)
        elif time.monotonic() - self.deserted_since > PATIENCE_SECONDS:
            raise HydromlError("no_workers", address=self.address, seconds=PATIENCE_SECONDS)

    def close(self) -> None:
        self.client.close()
