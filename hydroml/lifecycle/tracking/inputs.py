"""What a run keeps so that it can be repeated: its settings, its tables, and the digests of other files."""

import io
import json
import os
import platform
import shutil
import zipfile
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

import hydroml
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset
from hydroml.intake.recordings.signatures import format_of
from hydroml.intake.spec import Source, portable
from hydroml.lifecycle.samples import sample_lists
from hydroml.lifecycle.tracking.fingerprint import file_digest, named_files
from hydroml.studies.study_file import StudyFile, files_in, with_texts

# Among a run's files.
STUDY_FILE, INPUTS, ENVIRONMENT = "study.yaml", "inputs.zip", "environment.json"
# In the archive, beside each table under its digest.
MANIFEST, FRAME = "manifest.json", "frame.parquet"
MOST_BYTES = 200 * 2**20  # that are copied, before compression
LIBRARIES = (
    *("lightning", "mlflow", "numpy", "onnx", "onnxruntime", "onnxscript"),
    *("optuna", "pandas", "scikit-learn", "scipy", "skl2onnx", "torch"),
)


@cache
def environment() -> dict[str, str]:
    found = {"hydroml": hydroml.__version__, "python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def own_candidates(opened: StudyFile) -> dict[str, str]:
    return {name: own.source.fingerprint() for name, own in opened.config.lineup.items() if not own.built_in}


def _absolute(path: Path) -> str:
    """Without following links, since the study's other paths start from where a link lies."""
    return os.path.abspath(path)  # noqa: PTH100


def save_inputs(opened: StudyFile, data: Dataset, folder: Path) -> None:
    """A study whose tables name further files has those in its data set's `files` or `recordings`."""
    recordings, files, room = getattr(data, "recordings", None) or [], [], MOST_BYTES
    tables = [*named_files(opened.config), *data.files]
    tables += sample_lists(tables)
    only_digest = set(recordings).difference(tables)
    sources = (own for own in files_in(opened.config) if isinstance(own, Source))
    frame = next((own.frame for own in sources if own.frame is not None), None)
    with zipfile.ZipFile(
        folder / INPUTS, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        if frame is not None and (size := int(frame.memory_usage().sum())) <= room:
            # Parquet takes no column of mixed numbers and words. Such a frame must be given again.
            with suppress(ValueError, TypeError, NotImplementedError, OverflowError):
                archive.writestr(FRAME, frame.to_parquet())
                room -= size
        for name, path in {
            _absolute(path): path for path in [*tables, *recordings] if path.is_file()
        }.items():
            digest, size = file_digest(path), path.stat().st_size
            files.append({"path": name, "real_path": str(path.resolve()), "sha256": digest})
            if (
                path not in only_digest
                and size <= room
                and not format_of(path)
                and digest not in archive.NameToInfo
            ):
                archive.write(path, digest)
                room -= size
        manifest = {
            "format": 1,
            "study_file": _absolute(opened.path),
            "settings": opened.settings,
            "has_frame": frame is not None,
            "files": files,
            "own_candidates": own_candidates(opened),
            "links": opened.links,
        }
        archive.writestr(MANIFEST, json.dumps(manifest, indent=1, default=str))
    (folder / ENVIRONMENT).write_text(json.dumps(environment(), indent=1), encoding="utf-8")


def stored_digests(content: bytes) -> set[str]:
    """Of every file that the run read. `content` is that of its archive."""
    manifest = json.loads(zipfile.ZipFile(io.BytesIO(content)).read(MANIFEST))
    return {entry["sha256"] for entry in manifest["files"]}


class StoredInputs:
    """Lays the run's files out below `root` as they lay on the disk, so that relative paths lead to them."""

    def __init__(self, content: bytes, root: Path) -> None:
        self.archive, self.root = zipfile.ZipFile(io.BytesIO(content)), root
        self.manifest = json.loads(self.archive.read(MANIFEST))

    def _place(self, path: str) -> Path:
        parts = [part.replace(":", "") for part in portable(os.path.normpath(path)).split("/")]
        return self.root.joinpath(*(part for part in parts if part not in ("", "..")))

    def frame(self) -> pd.DataFrame | None:
        return (
            pd.read_parquet(io.BytesIO(self.archive.read(FRAME)))
            if FRAME in self.archive.NameToInfo
            else None
        )

    def restore(self) -> tuple[Path, dict[str, Any]]:
        """The place of the study file, and its settings. Raises if a file that was not copied differs."""
        for entry in self.manifest["files"]:
            place, original = self._place(entry["path"]), Path(entry["real_path"])
            place.parent.mkdir(parents=True, exist_ok=True)
            if entry["sha256"] in self.archive.NameToInfo:
                place.write_bytes(self.archive.read(entry["sha256"]))
                continue
            if not original.is_file():
                raise InputError("rerun_file_missing", file=original)
            if file_digest(original) != entry["sha256"]:
                raise InputError("rerun_file_changed", file=original)
            try:
                place.symlink_to(original)
            except OSError:  # Windows allows few users to make links
                shutil.copyfile(original, place)
        (study := self._place(self.manifest["study_file"])).parent.mkdir(parents=True, exist_ok=True)
        return study, with_texts(self.manifest["settings"], self._moved)

    def _moved(self, value: str) -> str:
        if value.startswith("~/") or Path(portable(value)).is_absolute():
            place = self._place(str(Path(portable(value)).expanduser()))
            return str(place) if place.is_file() or set(value) & set("*?") else value
        return value
