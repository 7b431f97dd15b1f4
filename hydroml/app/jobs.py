"""A run in a thread of its own, so that it outlives a click on the page or a closed browser tab."""

import threading
import time
from pathlib import Path
from typing import ClassVar

import hydroml
from hydroml.app.plain_text import told
from hydroml.app.study_files import study_file_of
from hydroml.app.uploads import write
from hydroml.errors import InputError, Message, message
from hydroml.journal import capture_notes


class _Stopped(BaseException):
    """No Exception, or it might be taken for one candidate's failure."""


class BackgroundRun:
    """One runs at a time, since torch's seed and matplotlib's style belong to the whole process."""

    latest: ClassVar["BackgroundRun | None"] = None
    _starting = threading.Lock()

    def __init__(self, name: str, file: Path) -> None:
        self.name, self.file, self.began = name, file, time.monotonic()
        self.progress = "Reading", 0, 1
        self.remarks: list[Message] = []
        self.run_id: str | None = None  # once it has succeeded
        self.stopping = False
        self.thread = threading.Thread(target=self._work, daemon=True)
        with BackgroundRun._starting:
            if BackgroundRun.latest and BackgroundRun.latest.running:
                raise InputError("already_running", name=BackgroundRun.latest.name)
            self.thread.start()
            BackgroundRun.latest = self

    @property
    def running(self) -> bool:
        return self.thread.is_alive()

    def stop(self) -> None:
        """At the next step, unless the run is already being recorded."""
        self.stopping = True

    def _watch(self, stage: str, done: int, total: int) -> None:
        if self.stopping and "Recording" not in (stage, self.progress[0]):
            raise _Stopped
        self.progress = stage, done, total

    def _work(self) -> None:
        with capture_notes() as self.remarks:
            try:
                result = hydroml.run(self.file, progress=self._watch)
                write(study_file_of(result.run_id), self.file.read_bytes())
                self.run_id = result.run_id
            except _Stopped:
                self.remarks.append(message("run_stopped", name=self.name))
            except Exception as error:
                self.remarks.append(told(error))
