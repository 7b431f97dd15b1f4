"""Hands jobs to an executor, and gives back their results in the order of the jobs."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from typing import Protocol

from hydroml.errors import InputError
from hydroml.journal import Watcher, is_warning, log
from hydroml.lifecycle.fleet.jobs import Failure, Job, WorkerReply
from hydroml.lifecycle.fleet.processes import Processes, default_workers
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.workspace import Workspace

MOST_NAMED = 3  # running studies, in the line of progress
WATCH_SECONDS = 5


class Executor(Protocol):
    room: int  # how many jobs it takes at a time

    def submit(self, job: Job) -> Future[WorkerReply]: ...

    def collect(self, job: Job, future: Future[WorkerReply]) -> WorkerReply: ...

    def watch(self) -> None:
        """Raises if no job can be expected to end."""

    def close(self) -> None: ...


def _ready(waiting: dict[int, Job], running: dict[int, Job]) -> Iterator[int]:
    """Jobs that would see what they would see if all ran one after another.

    Those of one name take turns, and one that builds on models waits for the earlier ones that may make them.
    """
    names, makers = set(), False
    for at, job in sorted((waiting | running).items()):
        if at in waiting and job.name.casefold() not in names and not (job.builds_on_models and makers):
            yield at
        names.add(job.name.casefold())
        makers |= not job.builds_on_models


def _collected(executor: Executor, job: Job, future: Future[WorkerReply]) -> RunResult | Failure:
    try:
        reply = executor.collect(job, future)
    except Exception as error:
        return job.failure(error)
    for remark in dict.fromkeys(reply.remarks):
        log.log(logging.WARNING if is_warning(remark) else logging.INFO, "%s: %s", job.name, remark)
    return job.failure(reply.outcome) if isinstance(reply.outcome, Exception) else reply.outcome


def _side_by_side(
    executor: Executor, jobs: dict[int, Job], progress: Watcher | None
) -> Iterator[RunResult | Failure]:
    waiting, running = dict(jobs), dict[Future[WorkerReply], int]()
    done: dict[int, RunResult | Failure] = {}

    def hand_out() -> None:
        for at in _ready(waiting, {at: jobs[at] for at in running.values()}):
            if len(running) == executor.room:
                break
            running[executor.submit(jobs[at])] = at
            del waiting[at]

    for turn in jobs:
        while turn not in done:
            try:
                hand_out()
                if progress:
                    names = [jobs[at].name for at in running.values()]
                    stage = ", ".join(names[:MOST_NAMED]) + " and more" * (len(names) > MOST_NAMED)
                    progress(f"Running {stage}", len(jobs) - len(waiting) - len(running), len(jobs))
                if not (ended := wait(running, WATCH_SECONDS, FIRST_COMPLETED).done):
                    executor.watch()
            except Exception as error:  # the executor is gone, but what it has finished is still to be told
                done |= {at: jobs[at].failure(error) for at in (*waiting, *running.values())}
                break
            for future in ended:
                at = running.pop(future)
                done[at] = _collected(executor, jobs[at], future)
        yield done.pop(turn)


def _here(job: Job, workspace: Workspace, progress: Watcher | None) -> RunResult | Failure:
    try:
        return job.perform(workspace.root, progress)
    except Exception as error:
        return job.failure(error)


def _outcomes(
    jobs: dict[int, Job],
    workspace: Workspace,
    workers: int | None,
    scheduler: str | None,
    progress: Watcher | None,
) -> Generator[RunResult | Failure, None, None]:
    count = min(len(jobs), workers or default_workers()) if len(jobs) > 1 else 1
    executor: Executor
    if scheduler is not None:
        from hydroml.lifecycle.fleet.cluster import Cluster

        executor = Cluster(scheduler, workspace)
    elif count > 1:
        executor = Processes(count, workspace)
    else:
        yield from (_here(job, workspace, progress) for job in jobs.values())
        return
    with closing(executor):
        yield from _side_by_side(executor, jobs, progress)


def carry_out(
    plan: Sequence[Job | Failure],
    workspace: Workspace,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Watcher | None = None,
    on_result: Callable[[RunResult | Failure], None] | None = None,
) -> list[RunResult | Failure]:
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("bad_workers")
    jobs = {at: job for at, job in enumerate(plan) if isinstance(job, Job)}
    results = []
    with closing(_outcomes(jobs, workspace, workers, scheduler, progress)) as outcomes:
        for entry in plan:
            results.append(entry if isinstance(entry, Failure) else next(outcomes))
            if on_result:
                on_result(results[-1])
    return results
