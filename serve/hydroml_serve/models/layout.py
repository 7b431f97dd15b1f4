"""The model repository on disk: NAME/VERSION/model.onnx, and NAME/champion naming the version in service."""

import json
import os
import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

MODEL_FILE = "model.onnx"
CHAMPION_FILE = "champion"
WITHDRAWN_FILE = "withdrawn"  # the versions not to fall back on, such as one that was rolled back
OWNER_FILE = "owner.json"  # of a companion: its model, and its own version for each of that model's
REGISTRY_FILE = "mlflow.db"  # beside the repository, in a workspace
VERSION = re.compile(r"0|[1-9][0-9]{0,17}")


def _folders(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in os.scandir(folder) if entry.is_dir() and entry.name[0] != ".")
    except OSError:
        return []


def names(root: Path) -> list[str]:
    return [name for name in _folders(root) if name.isprintable() and versions(root / name)]


def versions(folder: Path) -> list[str]:
    """Highest first."""
    return sorted(filter(VERSION.fullmatch, _folders(folder)), key=int, reverse=True)


def _read(file: Path) -> bytes | None:
    """None if there is no such file. Windows refuses to open one in the moment that it is replaced."""
    for _ in range(3):
        try:
            with file.open("rb") as opened:
                return opened.read(1 << 20)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError:
            time.sleep(0.01)
        except OSError:
            break
    return b""


def pointer(folder: Path) -> str | None:
    """What the champion file says, which need not be a version; None if there is no such file."""
    if (text := _read(folder / CHAMPION_FILE)) is None:
        return None
    text = text[:100]
    # Windows' shells write a byte-order mark, or UTF-16.
    return text.translate(None, b"\xef\xbb\xbf\xff\xfe\x00").decode("ascii", "replace").strip()


def owner(folder: Path) -> tuple[str, dict[str, str]]:
    """The model that a companion belongs to, and its version for each of that model's. Else empty."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        found = json.loads(_read(folder / OWNER_FILE) or b"")
        if folder.name.startswith(f"{found['model']}-"):
            return found["model"], {str(key): str(own) for key, own in found["versions"].items()}
    return "", {}


def champion(folder: Path, serving: Callable[[str], str | None] = lambda name: None) -> str | None:
    """The version that is meant to be served. A companion follows its model, or what is `serving` of that."""
    model, pairs = owner(folder)
    theirs = model and (serving(model) or pointer(folder.with_name(model)))
    return pairs.get(theirs or "") or pointer(folder)


def preferred(folder: Path, champion: str | None) -> list[str]:
    """The versions to try in turn: the champion, and then the earlier ones that were not withdrawn."""
    withdrawn = (_read(folder / WITHDRAWN_FILE) or b"").decode("ascii", "replace").split()
    others = [own for own in versions(folder) if own not in withdrawn]
    if champion is None:
        return others
    return [champion, *(own for own in others if not VERSION.fullmatch(champion) or int(own) < int(champion))]


def registry_champions(root: Path) -> dict[str, str]:
    """Each model's champion by the MLflow store beside `root`, if there is one that can be read now."""
    query = "SELECT name, version FROM registered_model_aliases WHERE alias = 'champion'"
    address = f"{root.resolve().with_name(REGISTRY_FILE).as_uri()}?mode=ro" if root.resolve().name else ""
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, timeout=0.05, uri=True)) as store:
        return {name: str(version) for name, version in store.execute(query)}
    return {}
