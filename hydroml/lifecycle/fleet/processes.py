"""Workers on this machine: a process for each core."""

import gc
import os
import signal
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from pathlib import Path
from typing import Any

from hydroml.cores import THREAD_LIMITS, thread_share, usable_cores
from hydroml.errors import HydromlError
from hydroml.lifecycle.fleet.jobs import Job, WorkerReply, replied
from hydroml.lifecycle.imports import claim_process, settle_in
from hydroml.lifecycle.workspace import Workspace
from hydroml_serve import memory

BYTES_PER_WORKER = 1_500_000_000  # torch, MLflow and a study of moderate size


def default_workers() -> int:
    if not hasattr(os, "sysconf"):
        return usable_cores()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(usable_cores(), memory // BYTES_PER_WORKER))


def thread_limits(workers: int) -> dict[str, str]:
    return dict.fromkeys(THREAD_LIMITS, str(thread_share(workers)))


def _serve(parent: int) -> None:
    """Ctrl-C is the parent's to handle. If the parent is killed, nothing may go on to change the registry."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    claim_process()
    memory.pool()  # or each large array would be fetched from the system page by page
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=follow, daemon=True).start()


def _work(job: Job, workspace: Path) -> WorkerReply:
    reply = replied(partial(job.perform, workspace))
    settle_in()
    # loky replaces a worker that has grown by 300 MB, and the new one would load every library again.
    gc.collect()
    memory.release()
    return reply


class Processes:
    """A pool for each process, since a pool fails all of its jobs when one process dies."""

    def __init__(self, count: int, workspace: Workspace) -> None:
        self.room, self.workspace = count, workspace
        self.idle: list[Any] = []
        self.busy: dict[Future[WorkerReply], Any] = {}

    def _started(self) -> Any:
        # Unlike the standard pool, loky sets the environment before numpy loads, and does not run the
        # caller's script again in each process.
        from joblib.externals.loky import ProcessPoolExecutor

        # Where it does replace a worker, no job is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
        return ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(),), env=thread_limits(self.room)
        )

    def submit(self, job: Job) -> Future[WorkerReply]:
        pool = self.idle.pop() if self.idle else self._started()
        try:
            future: Future[WorkerReply] = pool.submit(_work, job, self.workspace.root)
        except BrokenExecutor:  # it died while it had nothing to do
            return self.submit(job)
        self.busy[future] = pool
        return future

    def collect(self, job: Job, future: Future[WorkerReply]) -> WorkerReply:
        pool = self.busy.pop(future)
        if isinstance(future.exception(), BrokenExecutor):
            pool.shutdown(kill_workers=True)
            raise HydromlError("process_lost", name=job.name)
        self.idle.append(pool)
        return future.result()

    def watch(self) -> None:
        """A process that dies fails its future, so there is nothing to look out for."""

    def close(self) -> None:
        # An idle worker holds nothing, and would take a second to unload its libraries.
        for pool in *self.busy.values(), *self.idle:
            pool.shutdown(kill_workers=True)
