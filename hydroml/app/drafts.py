"""From the settings on the page to the study file that is run, and that repeats the run."""

import hashlib
import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hydroml.app.uploads import home
from hydroml.intake.spec import Source
from hydroml.intake.study_file import read_settings, to_yaml, validated
from hydroml.lifecycle.workspace import Workspace, write_output
from hydroml.studies import get_study
from hydroml.studies.contract import Config
from hydroml.studies.study_file import known_study


def _as_yaml(settings: Mapping[str, Any]) -> str:
    return "# Made in the workbench. `hydroml run` on this file repeats the run.\n" + to_yaml(settings)


def _sources(value: Any) -> Iterator[Path]:
    if isinstance(value, Source):
        yield value.file
    elif isinstance(value, BaseModel | dict):
        yield from _sources(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _sources(item)


def _with_texts(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


@dataclass(frozen=True)
class Draft:
    settings: Mapping[str, Any]
    origin: Path  # errors name it, and paths start from its folder

    def config(self) -> Config:
        study = get_study(known_study(self.settings.get("study"), self.origin))
        config: Config = validated(study.config, self.settings, self.origin)
        return config

    def text(self) -> str:
        """With every data file's full path, so that it runs from whatever folder it is saved in."""
        config = self.config()
        files = set(_sources(config))

        def anchored(text: str) -> str:
            path = self.origin.parent / text.replace("\\", "/")
            return path.as_posix() if path in files else text

        return _as_yaml(_with_texts(self.settings, anchored) | {"name": config.name, "seed": config.seed})

    def save(self, workspace: Workspace) -> Path:
        content = self.text().encode()
        name = f"{self.config().name[:40]}-{hashlib.sha256(content).hexdigest()[:10]}.yaml"
        return write_output(home(workspace) / "studies" / name, content)


def study_file_of(run_id: str, workspace: Workspace) -> Path:
    """It exists for a run that was started in the workbench."""
    return home(workspace) / "runs" / f"{run_id}.yaml"


def uploads_of(study_file: Path, workspace: Workspace) -> Path | None:
    """The folder of uploads that holds all of the study's data, if one does."""
    folders = {file.parent for file in _sources(Draft(read_settings(study_file), study_file).config())}
    for folder in (home(workspace) / "data").glob("*"):
        if folders and all(inner.is_relative_to(folder) for inner in folders):
            return folder
    return None


def bundle(study_file: Path, folder: Path) -> bytes:
    """A zip of the study file and its uploads, which runs on another machine."""
    prefix = f"{folder.as_posix()}/"
    settings = _with_texts(read_settings(study_file), lambda text: text.replace(prefix, "data/"))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{settings['name']}.yaml", _as_yaml(settings))
        for file in sorted(folder.rglob("*")):
            archive.write(file, f"data/{file.relative_to(folder).as_posix()}")
    return stream.getvalue()
