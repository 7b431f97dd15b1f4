"""The folder that holds mlflow.db, the artifacts and models/."""

import difflib
import hashlib
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock

from hydroml.errors import InputError, quoted
from hydroml_serve.models import layout

PathLike = str | os.PathLike[str]
STORE_VARIABLE = "MLFLOW_TRACKING_URI"
REPLACE_PAUSES = [0.01] * 20 + [0.2] * 20  # s


@dataclass(frozen=True)
class Workspace:
    root: Path
    registry: str | None = None  # an MLflow address, in place of MLFLOW_TRACKING_URI

    @classmethod
    def at(cls, folder: PathLike | None) -> "Workspace":
        return cls(Path(folder or os.environ.get("HYDROML_WORKSPACE") or ".").expanduser().resolve())

    @property
    def database(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def artifacts(self) -> Path:
        return self.root / "artifacts"

    @property
    def models(self) -> Path:
        return self.root / "models"

    @property
    def own_uri(self) -> str:
        return f"sqlite:///{self.database.as_posix()}"

    @property
    def tracking_uri(self) -> str:
        return self.registry or os.environ.get(STORE_VARIABLE) or self.own_uri

    def create(self) -> None:
        """Fails now, not after the fitting, if the folder cannot be written."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            (self.root / ".hydroml.lock").touch()
        except OSError as error:
            raise InputError("bad_workspace", folder=self.root, cause=error.strerror) from None

    def lock(self) -> BaseFileLock:
        """Held for each write to the workspace's own store. The system frees it if the holder dies."""
        return FileLock(self.root / ".hydroml.lock", is_singleton=True)

    def model_lock(self, name: str) -> BaseFileLock:
        """Held by whoever changes a model's runs, versions or folder, and always taken before `lock`."""
        # A name may come from the command line, and so be no file's name.
        key = hashlib.sha256(name.casefold().encode(errors="replace")).hexdigest()[:16]
        return FileLock(self.root / ".locks" / f".{key}", is_singleton=True)

    def job_lock(self, name: str) -> BaseFileLock:
        """Held from a model's fitting to the decision on it, and always taken before `model_lock`."""
        return FileLock(self.root / ".locks" / f"{name}.lock")

    def no_model(self, name: str, known: list[str] | None = None) -> InputError:
        known = layout.names(self.models) if known is None else known
        if not known:
            return InputError("no_models", name=name, folder=self.root)
        return InputError(
            "no_model",
            name=name,
            folder=self.root,
            names=quoted(difflib.get_close_matches(name, known) or known),
        )


def _replace(source: Path, target: Path) -> None:
    """Windows refuses to replace a file while another process, such as the server, has it open."""
    for pause in REPLACE_PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, even if the power fails."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_output(path: PathLike, content: bytes) -> Path:
    """A file that the user named."""
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_symlink() or (target.exists() and not target.is_file()):
            target.write_bytes(content)  # such as /dev/stdout, which a rename would replace
        else:
            write_atomically(target, content)
    except OSError as error:
        raise InputError("cannot_write", file=target, cause=error.strerror) from None
    return target


@contextmanager
def store_at(store: str) -> Iterator[None]:
    """Inside it, every workspace of this process records in that MLflow store."""
    before = os.environ.get(STORE_VARIABLE)
    os.environ[STORE_VARIABLE] = store
    try:
        yield
    finally:
        del os.environ[STORE_VARIABLE]
        os.environ.update({} if before is None else {STORE_VARIABLE: before})
