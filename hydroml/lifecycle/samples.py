"""Recognises the simulated data that `init` wrote, by its content, so that a report can say so."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hydroml.errors import message, quoted
from hydroml.intake.dataset import Dataset
from hydroml.lifecycle.tracking.fingerprint import file_digest, named_files
from hydroml.report.findings import Findings
from hydroml.studies.contract import Config, Outcome

# Beside a study's sample: the digest and the size of each of its files.
SAMPLE_LIST = ".{study}-sample.json"


def list_sample(folder: Path, study: str) -> None:
    sizes = {file_digest(file): file.stat().st_size for file in sorted(folder.iterdir()) if file.is_file()}
    (folder / SAMPLE_LIST.format(study=study)).write_text(json.dumps(sizes), encoding="utf-8")


def sample_lists(files: Iterable[Path]) -> list[Path]:
    """Those that lie beside these files."""
    folders = dict.fromkeys(file.parent for file in files)
    return [own for folder in folders for own in sorted(folder.glob(SAMPLE_LIST.format(study="*")))]


def _samples_among(files: list[Path]) -> list[Path]:
    """Only a file of a sample's size is read."""
    sizes: dict[str, int] = {}
    for listing in sample_lists(files):
        with suppress(OSError, ValueError, TypeError):
            sizes |= json.loads(listing.read_bytes())
    alike = [file for file in files if file.is_file() and file.stat().st_size in sizes.values()]
    return [file for file in alike if file_digest(file) in sizes]


def with_sample_notice(outcome: Outcome, config: Config, data: Dataset) -> Outcome:
    """Its findings first say that the data is simulated, or that a sample file is left among real ones."""
    # A diagnosis that was fed sample by sample has no rows, and did not read the files.
    samples = _samples_among(list(dict.fromkeys(named_files(config)))) if len(data) else []
    if not samples:
        return outcome
    main = set(named_files(getattr(config, "data", None)))
    notice = (
        message("data_is_simulated")
        if main and main <= set(samples)
        else message("sample_left", files=quoted(file.name for file in samples))
    )
    found = Findings.of(outcome.findings)
    return replace(outcome, findings=Findings(found.answer, found.reliability, [notice]))
