"""The model repository on disk: NAME/VERSION/model.onnx, and NAME/champion naming the version in service."""

import os
import re
from pathlib import Path

MODEL_FILE = "model.onnx"
CHAMPION_FILE = "champion"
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


def champion(folder: Path) -> str | None:
    """What the file says, which need not be a version; None if there is no such file."""
    try:
        with (folder / CHAMPION_FILE).open("rb") as file:
            text = file.read(100)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return ""
    # Windows' shells write a byte-order mark, or UTF-16.
    return text.translate(None, b"\xef\xbb\xbf\xff\xfe\x00").decode("ascii", "replace").strip()
