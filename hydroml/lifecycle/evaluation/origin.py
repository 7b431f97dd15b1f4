"""What the registry knows of the data that a version was trained on."""

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import yaml

from hydroml.lifecycle.result import RECORD_FILE
from hydroml.lifecycle.tracking import inputs
from hydroml.lifecycle.tracking.fingerprint import file_digest
from hydroml.lifecycle.versions import LoadedVersion, has_registry
from hydroml.lifecycle.workspace import Workspace
from hydroml.studies.evaluation import Evaluation, StoredRun, trained_rows
from hydroml.studies.out_of_fold import OutOfFoldRecord
from hydroml.studies.query import Query


@dataclass(frozen=True)
class Origin:
    experiment: str
    run: StoredRun | None  # None for an adopted version, whose run is lost
    digests: Collection[str] | None  # of the files that the run read; release 0.1.0 kept none

    def has_read(self, file: object) -> bool | None:
        """Whether the run read a file with this content. None if that is not known."""
        if self.digests is None or not isinstance(file, str | os.PathLike) or not Path(file).is_file():
            return None
        return file_digest(Path(file)) in self.digests

    def trained_rows(self, query: Query, found: Evaluation | None) -> int | None:
        """Recordings are known by their digests, and the rows of a table by their values."""
        if found and any(found.files):
            counts = Counter(filter(None, found.files))
            known = self.digests is not None
            return sum(count for file, count in counts.items() if self.has_read(file)) if known else None
        return trained_rows(query, self.run.record, found.cases if found else None) if self.run else None


def origin_of(version: LoadedVersion, workspace: Workspace) -> Origin | None:
    """None if the registry does not know this file as that version."""
    if not has_registry(workspace):
        return None
    from hydroml.lifecycle.tracking import registry
    from hydroml.lifecycle.tracking.store import open_store

    with open_store(workspace) as client:
        model = registry.find(client, version.name)
        entry = registry.versions(client, version.name).get(version.number) if model else None
        if not model or not entry or registry.made_by(entry) != version.model.card.run_id:
            return None
        names = RECORD_FILE, inputs.STUDY_FILE, inputs.INPUTS
        record, settings, archive = (registry.stored_file(client, str(entry.run_id), own) for own in names)
    run = (
        StoredRun(OutOfFoldRecord.from_bytes(record), yaml.safe_load(settings))
        if record and settings
        else None
    )
    digests = inputs.stored_digests(archive) if archive else None
    return Origin(model.tags.get(registry.OWNER_TAG, version.name), run, digests)
