"""Follows the folder of models. A version goes into service only once it has loaded."""

import errno
import logging
import os
import re
import stat
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.logs import event
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelError
from hydroml_serve.models.model import Model

# Versions of one model that stay in memory beside the one in service.
SPARE = 3
# A run of less than this holds up nobody, and costs less than its trip to another thread.
QUICK_SECONDS = 0.002
# Operators whose work depends on the values of their inputs, as an ONNX file spells a node's type.
OPEN_ENDED = re.compile(
    b"|".join(
        re.escape(bytes([0x22, len(name)]) + name)
        for name in b"Loop If Range ConstantOfShape Expand Tile Resize Upsample Pad OneHot DFT".split()
    )
)
# Causes that are no fault of a model's file, and that pass.
SHORTAGES = errno.EMFILE, errno.ENFILE, errno.ENOMEM
Stamp = tuple[int, int, int] | None


@dataclass(eq=False)
class Served:
    name: str
    version: str
    model: Model
    stamp: Stamp
    steady: bool  # its time follows from the size of its inputs
    quick: int = -1  # the most input values that it is known to answer quickly

    def timed(self, size: int, seconds: float) -> None:
        if seconds > QUICK_SECONDS:
            self.quick = min(self.quick, size - 1)
        elif self.steady:
            self.quick = max(self.quick, size)


@dataclass(frozen=True)
class RepositoryEntry:
    """One model. It is replaced, never changed, so a request sees one consistent state."""

    versions: dict[str, Stamp] = field(default_factory=dict)  # on disk, highest first
    serving: Served | None = None
    loaded: dict[str, Served] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)  # by version; "" for the champion file
    champion: str | None = None
    unloaded: bool = False


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns ^ status.st_mtime_ns << 1


def _is_gone(folder: Path) -> bool:
    """False if that cannot be told. Unlike a listing, this needs no open file."""
    try:
        return not stat.S_ISDIR(folder.stat().st_mode)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)


def _shortage(error: Exception) -> str | None:
    """onnxruntime gives the system's number only in its text."""
    told = re.search(r"system error number (\d+)", str(error))
    number = int(told[1]) if told else getattr(error, "errno", None)
    return os.strerror(number) if number in SHORTAGES else None


class Repository:
    """`shared` is a folder in which the workers of one server mark the models that were unloaded."""

    def __init__(self, root: Path, shared: Path, threads: int = 1) -> None:
        self.root, self.shared, self.threads = root, shared, threads
        self.entries: dict[str, RepositoryEntry] = {}
        self.lock = threading.RLock()
        self.unreadable: dict[str, str] = {}  # the cause for each model at the last scan; "" for the root
        self.unpublished: dict[tuple[str, str], int] = {}  # the scans for which each has differed

    def entry(self, name: str) -> RepositoryEntry:
        if entry := self.entries.get(name):
            return entry
        raise Refusal(f"there is no model {shown(name)}; the server has {listed(self.entries)}", 404)

    def find(self, name: str, version: str | None) -> Served | None:
        """None for a version that `fetch` must load first."""
        entry = self.entry(name)
        if entry.unloaded:
            if not self._marker(name).exists():  # another worker has taken a load since the last scan
                return None
            raise Refusal(f"the model {shown(name)} has been unloaded", 404)
        if version is None:
            if entry.serving:
                return entry.serving
            causes = "; ".join(
                f"version {key}: {cause}" for key, cause in list(entry.faults.items())[:3] if key
            )
            raise Refusal(f"no version of {shown(name)} can be served: {causes}", 503)
        if served := entry.loaded.get(version):
            return served
        if version not in entry.versions:
            raise Refusal(
                f"{shown(name)} has no version {shown(version)}; it has {listed(entry.versions)}", 404
            )
        if version in entry.faults:
            raise Refusal(
                f"version {version} of {shown(name)} cannot be served: {entry.faults[version]}", 503
            )
        return None

    def fetch(self, name: str, version: str | None) -> Served:
        with self.lock:
            while not (served := self.find(name, version)):
                entry = self.entries[name]
                if entry.unloaded or version is None:
                    self._follow(name)
                    continue
                loaded, faults = dict(entry.loaded), dict(entry.faults)
                self._load(name, version, entry.versions[version], loaded, faults)
                self._publish(
                    name, RepositoryEntry(entry.versions, entry.serving, loaded, faults, entry.champion)
                )
            return served

    def set_unloaded(self, name: str, unloaded: bool) -> None:
        with self.lock:
            self.scan()
            self.entry(name)
            if unloaded:
                self._marker(name).touch()
            else:
                self._marker(name).unlink(missing_ok=True)
            self.scan()

    def scan(self) -> None:
        with self.lock:
            try:
                os.scandir(self.root).close()
            except OSError as error:  # a share that is briefly away takes no model out of service
                unreadable = {"": str(error.strerror)}
            else:
                unreadable = self._follow_all()
                self._compare_with_registry()
            for name in unreadable.keys() - self.unreadable.keys():
                event(
                    "folder unreadable", logging.ERROR, folder=str(self.root / name), error=unreadable[name]
                )
            self.unreadable = unreadable

    def _follow_all(self) -> dict[str, str]:
        """Returns the models that stay as they were, since their files cannot be read now, and why."""
        names, unreadable = layout.names(self.root), {}
        for name in [*names, *self.entries.keys() - names]:
            if name not in names and all(_is_gone(self.root / name / v) for v in self.entries[name].versions):
                self.entries = {key: entry for key, entry in self.entries.items() if key != name}
                event("model removed", model=name)
                continue
            try:
                self._follow(name)
            except Refusal as refusal:
                unreadable[name] = str(refusal)
        return unreadable

    def _serving(self, name: str) -> str | None:
        entry = self.entries.get(name)
        return entry.serving.version if entry and entry.serving else None

    def _compare_with_registry(self) -> None:
        """Warns once of an alias that was moved in MLflow. A promotion differs too, but not for two scans."""
        chosen = layout.registry_champions(self.root)
        differ = {
            (name, own)
            for name, own in chosen.items()
            if name in self.entries and self.entries[name].champion != own
        }
        for name, version in sorted(differ):
            if self.unpublished.get((name, version)) == 1:
                cure = f"hydroml sync {name}"
                event("champion not published", logging.WARNING, model=name, registry=version, cure=cure)
        self.unpublished = {pair: self.unpublished.get(pair, 0) + 1 for pair in differ}

    def _marker(self, name: str) -> Path:
        return self.shared / f"{sha256(name.encode()).hexdigest()}.unloaded"

    def _follow(self, name: str) -> None:
        folder, old = self.root / name, self.entries.get(name, RepositoryEntry())
        # The pointer is written last, so whatever it names is in a listing made after it was read.
        champion = layout.champion(folder, self._serving)
        versions = {key: _stamp(folder / key / layout.MODEL_FILE) for key in layout.versions(folder)}
        if not all(_is_gone(folder / key) for key in old.versions.keys() - versions.keys()):
            raise Refusal(f"the folder of {shown(name)} cannot be listed now", 503)
        unloaded = self._marker(name).exists()
        if (versions, champion, unloaded) == (old.versions, old.champion, old.unloaded):
            return
        if unloaded:
            self._publish(name, RepositoryEntry(versions, champion=champion, unloaded=True))
            return
        same = {key for key in versions if versions[key] == old.versions.get(key, False)}
        faults = {key: cause for key, cause in old.faults.items() if key in same}
        loaded = {key: served for key, served in old.loaded.items() if served.stamp == versions.get(key)}
        if champion is not None and champion not in versions:
            faults[""] = f"the champion file names {shown(champion)}, which is no version in the folder"
            event("champion refused", logging.ERROR, model=name, error=faults[""])
        serving = None
        order = layout.preferred(folder, champion)
        if champion is not None and old.serving:  # in place of a champion that fails comes what was answering
            order.insert(1, old.serving.version)
        for version in order:
            if version in versions and version not in loaded and version not in faults:
                self._load(name, version, versions[version], loaded, faults)
            # What is in memory outlasts damage to its file.
            kept = old.serving if old.serving and old.serving.version == version else None
            if serving := loaded.get(version, kept):
                loaded[version] = serving
                break
        self._publish(name, RepositoryEntry(versions, serving, loaded, faults, champion))

    def _publish(self, name: str, entry: RepositoryEntry) -> None:
        spare = [key for key, served in entry.loaded.items() if served is not entry.serving]
        for key in spare[:-SPARE]:
            del entry.loaded[key]
        before = self.entries.get(name, RepositoryEntry())
        self.entries = {**self.entries, name: entry}
        if entry.serving and entry.serving is not before.serving:
            event("model in service", model=name, version=entry.serving.version)
        elif entry.unloaded and not before.unloaded:
            event("model unloaded", model=name)

    def _load(
        self, name: str, version: str, stamp: Stamp, loaded: dict[str, Served], faults: dict[str, str]
    ) -> None:
        path = self.root / name / version / layout.MODEL_FILE
        try:
            if stamp is None:
                raise ModelError(f"its folder holds no {layout.MODEL_FILE}")
            path.open("rb").close()
            model = Model(path, self.threads)
            served = Served(
                name, version, model, stamp, bool(model.card) or not OPEN_ENDED.search(path.read_bytes())
            )
        except (ModelError, OSError) as error:
            if cause := _shortage(error):
                raise Refusal(
                    f"version {version} of {shown(name)} cannot be loaded now: {cause}", 503
                ) from None
            faults[version] = str(getattr(error, "strerror", error))
            event("version refused", logging.ERROR, model=name, version=version, error=faults[version])
            return
        if served.steady:
            _warm_up(served)
        loaded[version] = served


def _warm_up(served: Served) -> None:
    """So that the first short request does not have to queue to be timed."""
    with suppress(Exception):  # zeros need not suit a foreign model
        row = served.model.blank_row()
        served.model(row)
        start = time.perf_counter()
        served.model(row)
        served.timed(sum(values.size for values in row.values()), time.perf_counter() - start)
