"""The workbench's own folder in a workspace. No upload is overwritten, so old runs can be repeated."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from hydroml.journal import note
from hydroml.lifecycle.workspace import Workspace, write_output
from hydroml.report.parts import slug
from hydroml.studies.contract import RESERVED_ON_WINDOWS

LONGEST_STEM, LONGEST_SUFFIX = 150, 20  # bytes
HIDDEN = ".", "~$"  # the second is Excel's, for an open workbook
SUFFIXES = {".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods", ".yaml", ".yml"}


def home(workspace: Workspace) -> Path:
    return workspace.root / "workbench"


def safe_name(given: str) -> str:
    """Fit for any file system. Most names stay as they are, since a study file may name them."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", given))[-1]
    name = "".join(sign if sign.isprintable() and sign not in '<>:"|?*' else "_" for sign in name)
    path = PurePosixPath(name.lstrip(" .~").rstrip(" .") or "upload")
    name = _cut(path.stem, LONGEST_STEM) + _cut(path.suffix, LONGEST_SUFFIX).rstrip()
    return f"_{name}" if RESERVED_ON_WINDOWS.fullmatch(name) else name


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def store(files: Sequence[tuple[str, bytes]], workspace: Workspace, *, nested: bool = False) -> Path:
    """Files that are uploaded together share a folder, which is named after their content.

    With `nested` they are a whole folder, whose name leads each of theirs, and they keep their subfolders.
    """
    label = files[0][0].partition("/")[0] if nested else ""
    named: dict[str, bytes] = {}
    taken: set[str] = set()
    for sent, content in files:
        given = sent.removeprefix(f"{label}/") if nested else sent
        parts = given.split("/") if nested else [given]
        if nested and any(part.startswith(HIDDEN) for part in parts):
            continue
        path = PurePosixPath(name := "/".join(map(safe_name, parts)))
        copy = 1
        while name.casefold() in taken:
            copy += 1
            name = str(path.with_stem(f"{path.stem}-{copy}"))
        if name != given:
            note("upload_renamed", given=given, name=name)
        taken.add(name.casefold())
        named[name] = content
    digest = hashlib.sha256()
    for name in sorted(named):
        digest.update(name.encode() + hashlib.sha256(named[name]).digest())
    label = slug(label or PurePosixPath(min(named, default="")).stem)[:30]
    folder = home(workspace) / "data" / f"{label}-{digest.hexdigest()[:10]}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in named.items():
        if not (folder / name).exists():
            write_output(folder / name, content)
    return folder


def files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith(HIDDEN))


def folders_with_data(workspace: Workspace) -> list[Path]:
    """Earlier uploads, and the workspace's own folders to two levels down."""
    found = set(home(workspace).glob("data/*"))
    skipped = {home(workspace), workspace.artifacts, workspace.models}
    level = [workspace.root]
    for _ in range(3):
        inside = [path for folder in level for path in folder.glob("[!.]*") if path not in skipped]
        found |= {path.parent for path in inside if path.suffix.lower() in SUFFIXES}
        level = [path for path in inside if path.is_dir()]
    return sorted(found)
