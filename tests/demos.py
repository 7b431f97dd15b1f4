"""The demo of each study. It is the dearest thing that tests share, so it runs once in a test run."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

import hydroml
from hydroml.lifecycle.workspace import Workspace, write_atomically
from hydroml.studies import STUDIES


class Demos:
    """All of xdist's workers have the same `folder`. Read its workspace, and change only a copy."""

    def __init__(self, folder):
        self.folder, self.workspace = folder, folder / "my plant"

    def _record(self, study):
        return self.folder / f"{study}.json"

    def _run_once(self, study, patience):
        with FileLock(self.folder / f"{study}.lock", timeout=patience):
            if not self._record(study).exists():
                # Not as hydroml.demo, which the manual's tests replace with `copy`.
                from hydroml.lifecycle.starters import demo

                (result,) = demo(study, workspace=self.workspace)
                if isinstance(result, hydroml.Failure):
                    raise result.error
                write_atomically(self._record(study), result.to_json().encode())

    def result(self, study):
        # While another worker has this study, waiting would leave a core idle.
        for other in study, *STUDIES:
            if not self._record(study).exists():
                with suppress(Timeout):
                    self._run_once(other, patience=0)
        self._run_once(study, patience=600)
        fields = json.loads(self._record(study).read_text(encoding="utf-8"))
        return hydroml.RunResult(**fields | {"report": Path(fields["report"])})

    def models(self, study):
        """The folders of its model and of that model's companions."""
        return sorted((self.workspace / "models").glob(f"{self.result(study).name}*"))

    def copy(self, studies, target):
        """Leaves `target` as `hydroml.demo(studies)` would, but that its registry may know further models."""
        results = [self.result(study) for study in studies]
        parts = [self.workspace / "demo" / study for study in studies]
        # Another worker may be writing the files of a study that has not ended.
        ended = [json.loads(file.read_bytes())["name"] for file in self.folder.glob("*.json")]
        parts += [self.workspace / "artifacts" / name for name in ended]
        parts += [folder for study in studies for folder in self.models(study)]
        with Workspace.at(self.workspace).lock():
            for part in parts:
                shutil.copytree(part, target / part.relative_to(self.workspace))
            shutil.copy(self.workspace / "mlflow.db", target)
        return [replace(r, report=target / r.report.relative_to(self.workspace)) for r in results]
