"""The workbench's own folder in a workspace. No upload is overwritten, so old runs can be repeated."""

import hashlib
import os
import re
import unicodedata
import uuid
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from hydroml.journal import note

LONGEST_STEM, LONGEST_SUFFIX = 150, 20  # bytes
HIDDEN = ".", "~$"  # the second is Excel's, for an open workbook
SUFFIXES = {".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods", ".yaml", ".yml"}
DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)\d)($|\.)", re.IGNORECASE)  # Windows allows no such file


def workspace() -> Path:
    """`hydroml app` sets the variable. The calls of the Python API read it too."""
    return Path(os.environ.get("HYDROML_WORKSPACE") or ".").expanduser().resolve()


def home() -> Path:
    return workspace() / "workbench"


def write(file: Path, content: bytes) -> Path:
    """The file appears whole or not at all."""
    file.parent.mkdir(parents=True, exist_ok=True)
    (partial := file.with_name(f".{uuid.uuid4().hex}")).write_bytes(content)
    return partial.replace(file)


def plain_name(text: str) -> str:
    """Only letters, digits, - and _."""
    return "_".join(re.findall(r"[\w-]+", text)).strip("_-")


def safe_name(given: str) -> str:
    """Fit for any file system. Most names stay as they are, since a study file may name them."""
    name = re.split(r"[/\\]", unicodedata.normalize("NFC", given))[-1]
    name = "".join(sign if sign.isprintable() and sign not in '<>:"|?*' else "_" for sign in name)
    path = PurePosixPath(name.lstrip(" .~").rstrip(" .") or "upload")
    name = _cut(path.stem, LONGEST_STEM) + _cut(path.suffix, LONGEST_SUFFIX).rstrip()
    return f"_{name}" if DEVICE.match(name) else name


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def store(files: Sequence[tuple[str, bytes]], *, nested: bool = False) -> Path:
    """Files that are uploaded together share a folder, which is named after their content.

    Of two files of one name, the later one counts, since it is most likely a correction.
    With `nested` they are a whole folder, whose name leads each of theirs, and they keep their subfolders.
    """
    label = files[0][0].partition("/")[0] if nested else ""
    named: dict[str, bytes] = {}
    spellings: dict[str, str] = {}  # some file systems ignore the case
    for sent, content in files:
        given = sent.removeprefix(f"{label}/") if nested else sent
        parts = given.split("/") if nested else [given]
        if nested and any(part.startswith(HIDDEN) for part in parts):
            continue
        name = "/".join(map(safe_name, parts))
        if name != given:
            note("upload_renamed", given=given, name=name)
        if (name := spellings.setdefault(name.casefold(), name)) in named:
            note("upload_replaced", name=name)
        named[name] = content
    digest = hashlib.sha256()
    for name in sorted(named):
        digest.update(name.encode() + hashlib.sha256(named[name]).digest())
    label = plain_name(label or PurePosixPath(min(named, default="")).stem)[:30]
    folder = home() / "data" / f"{label}-{digest.hexdigest()[:10]}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in named.items():
        if not (folder / name).exists():
            write(folder / name, content)
    return folder


def files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith(HIDDEN))


def is_study_file(file: Path) -> bool:
    """Notepad may have added .txt."""
    return bool(re.search(r"\.ya?ml(\.txt)?$", file.name, re.IGNORECASE))


def tables_in(folder: Path) -> list[str]:
    """The names of its data files, with those that look like tables first."""
    files = [file for file in files_in(folder) if not is_study_file(file)]
    return [file.name for file in sorted(files, key=lambda file: file.suffix.lower() not in SUFFIXES)]


def folders_with_data() -> list[Path]:
    """Earlier uploads, and the workspace's own folders to two levels down."""
    found = set(home().glob("data/*"))
    skipped = {home(), workspace() / "artifacts", workspace() / "models"}
    level = [workspace()]
    for _ in range(3):
        inside = [path for folder in level for path in folder.glob("[!.]*") if path not in skipped]
        found |= {path.parent for path in inside if path.suffix.lower() in SUFFIXES}
        level = [path for path in inside if path.is_dir()]
    return sorted(found)
