"""One digest of all that goes into a run, by which a job knows that it has nothing to do."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic import BaseModel

from hydroml.intake.dataset import Dataset
from hydroml.intake.spec import Source
from hydroml.intake.tables.files import expand
from hydroml.studies.study_file import StudyFile


def named_files(value: object) -> Iterator[Path]:
    if isinstance(value, Source):
        yield from (source.file for source in expand([value]))
    elif isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        yield from named_files(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from named_files(item)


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
            with path.open("rb") as file:
                sha.update(hashlib.file_digest(file, "sha256").digest())
    return sha.hexdigest()
