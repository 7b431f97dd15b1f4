"""One digest of all that goes into a run, by which a job knows that it has nothing to do."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from hydroml.intake.dataset import Dataset
from hydroml.intake.spec import Source
from hydroml.intake.tables.files import expand
from hydroml.studies.study_file import StudyFile, files_in


def named_files(config: object) -> Iterator[Path]:
    for value in files_in(config):
        yield from (source.file for source in expand([value])) if isinstance(value, Source) else [value]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(opened: StudyFile, data: Dataset) -> str:
    """The settings, the user's and the linked models, the data as understood, and each other file named."""
    sha = hashlib.sha256(json.dumps([opened.settings, data.digest()], sort_keys=True, default=str).encode())
    sha.update("".join(opened.links).encode())
    for name, candidate in opened.config.lineup.items():
        if not candidate.built_in:
            sha.update(f"{name}\0{candidate.source.fingerprint()}".encode())
    understood = set(data.files)
    for path in named_files(opened.config):
        if path not in understood and path.is_file():
            sha.update(bytes.fromhex(file_digest(path)))
    return sha.hexdigest()
