"""The study files that the workbench opens, keeps and hands out."""

import hashlib
import io
import zipfile
from pathlib import Path, PurePosixPath, PureWindowsPath

from hydroml.app.uploads import home, write
from hydroml.extension import Draft
from hydroml.journal import note

HEADER = "# Made in the workbench. `hydroml run` on this file repeats the run.\n"


def with_uploaded_data(draft: Draft) -> Draft:
    """A saved study file has full paths. An uploaded file of the same name is used instead."""

    def nearby(text: str) -> str:
        if not (PureWindowsPath(text).is_absolute() or PurePosixPath(text).is_absolute()):
            return text
        parts = PureWindowsPath(text).parts[1:]
        for name in ("/".join(parts[start:]) for start in range(len(parts))):
            if ".." not in parts and any(file.is_file() for file in matches(draft.folder, name)):
                if Path(text) != draft.folder / name:
                    note("data_from_upload", path=text, name=name)
                return name
        return text

    return draft.with_texts(nearby)


def matches(folder: Path, name: str) -> list[Path]:
    """The files that a study file's path or pattern stands for."""
    path = folder / name.replace("\\", "/")
    if "*" not in name and "?" not in name:
        return [path] if path.exists() else []
    return sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor)).replace("[", "[[]")))


def save(draft: Draft) -> Path:
    """Keeps it under a name of its own, with each table's full path."""
    content = (HEADER + draft.anchored().text()).encode()
    name = f"{str(draft.settings['name'])[:40]}-{hashlib.sha256(content).hexdigest()[:10]}.yaml"
    return write(home() / "studies" / name, content)


def study_file_of(run_id: str) -> Path:
    """It exists for a run that was started in the workbench."""
    return home() / "runs" / f"{run_id}.yaml"


def uploads_of(study_file: Path) -> Path | None:
    """The folder of uploads that holds all of the study's data, if one does."""
    (draft,) = Draft.read(study_file).values()
    files = draft.files()
    for folder in (home() / "data").glob("*"):
        if files and all(file.is_relative_to(folder) for file in files):
            return folder
    return None


def bundle(study_file: Path, folder: Path) -> bytes:
    """A zip of the study file and its uploads, which runs on another machine."""
    ((name, draft),) = Draft.read(study_file).items()
    draft = draft.with_texts(lambda text: text.replace(f"{folder.as_posix()}/", "data/"))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}.yaml", HEADER + draft.text())
        for file in sorted(folder.rglob("*")):
            archive.write(file, f"data/{file.relative_to(folder).as_posix()}")
    return stream.getvalue()
