"""A study as a piece of work that can be sent to another process, and what comes back."""

import logging
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from hydroml.errors import Message
from hydroml.journal import Watcher, capture_notes, log, raises_errors, raising, unheard
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.workspace import PathLike
from hydroml.studies.study_file import StudyFile, members, open_study


@dataclass(frozen=True)
class Failure:
    """A study that gave no result, among those of `run_many` or `demo`.

    Parameters
    ----------
    name
        The model's name, or the file's if that could not be read.
    file
        The study file.
    error
        What `run` would have raised.

    Examples
    --------
    >>> [own.error for own in hydroml.run_many("fleet.yaml") if isinstance(own, hydroml.Failure)]
    """

    name: str
    file: Path
    error: Exception


@dataclass(frozen=True)
class Job:
    name: str
    file: Path
    task: Callable[..., RunResult]  # called as `run` is
    overrides: Mapping[str, Any] = field(default_factory=dict)
    builds_on_models: bool = False
    models: Mapping[str, Any] = field(default_factory=dict)  # the `candidates` and `plugins` of `run`
    raise_errors: bool = False

    def open(self) -> StudyFile:
        return open_study(self.file, self.overrides, **self.models)

    def perform(self, workspace: Path, progress: Watcher | None = None) -> RunResult:
        with raising(self.raise_errors):
            return self.task(
                self.file, overrides=self.overrides, workspace=workspace, progress=progress, **self.models
            )

    def failure(self, error: Exception) -> Failure:
        return Failure(self.name, self.file, error)


@dataclass(frozen=True)
class WorkerReply:
    outcome: RunResult | Exception
    remarks: list[Message]


def _builds_on_models(opened: StudyFile) -> bool:
    def ask(name: str) -> NoReturn:
        raise LookupError(name)

    try:
        if opened.study.link:
            opened.study.link(opened.config, ask)
    except LookupError:
        return True
    return False


def planned(
    files: Iterable[PathLike],
    overrides: Mapping[str, Any] | None,
    task: Callable[..., RunResult],
    models: Mapping[str, Any],
) -> Iterator[Job | Failure]:
    """Each study of each file. A fault in the settings is found here, before any process is started."""
    for file in map(Path, files):
        try:
            found = members(file, overrides, **models)
        except Exception as error:
            yield Failure(file.name, file, error)
            continue
        for member in found:
            try:
                with unheard():  # the job itself makes the same notes
                    linked = _builds_on_models(member.open())
            except Exception as error:
                yield Failure(member.name, file, error)
            else:
                yield Job(member.name, file, task, member.overrides, linked, models, raises_errors())


def _portable(error: Exception) -> Exception:
    """A traceback does not travel between processes, and some libraries' errors do not either."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note(trace)
    return copy


@contextmanager
def _unlogged() -> Iterator[None]:
    before = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(before)


def replied(work: Callable[[], RunResult]) -> WorkerReply:
    """In a worker. The notes are held back for the caller to tell, or those of two studies would mingle."""
    with _unlogged(), capture_notes() as remarks:
        try:
            return WorkerReply(work(), remarks)
        except Exception as error:
            return WorkerReply(_portable(error), remarks)
