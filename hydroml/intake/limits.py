"""Sizes past which a file is refused before it can exhaust the machine."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydroml.errors import InputError
from hydroml_serve.models.tables.delimited import CELLS, COLUMNS

MB = 1_000_000
TABLE_BYTES = 256 * MB
UNPACKED_BYTES = 512 * MB
ALIGNED_VALUES = 25_000_000  # times by tags, on a common time base
FILES = 10_000
STUDY_BYTES = 1 * MB
STUDY_VALUES = 100_000  # with every alias written out
STUDY_DEPTH = 30


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError("no_file", file=path) from None
    except (OSError, ValueError) as error:
        raise InputError("unreadable_file", file=path, cause=getattr(error, "strerror", error)) from None


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole file. A pipe has no size to ask for, so the read itself is bounded too."""
    with _readable(path):
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)
            if not content or content.isspace():
                raise InputError("empty_file", file=path)
            if len(content) <= limit:
                return content
    raise InputError("file_too_large", file=path, limit=limit // MB)


def read_start(path: Path) -> bytes:
    """Enough to tell the format by. Nothing is taken from a pipe, which can be read only once."""
    with _readable(path):
        if not stat.S_ISREG(path.stat().st_mode):
            return b""
        with path.open("rb") as file:
            return file.read(1024)


def check_extent(path: Path, rows: int, columns: int) -> None:
    if rows * columns > CELLS or columns > COLUMNS:
        raise InputError("too_many_cells", file=path, rows=rows, columns=columns, cells=CELLS, widest=COLUMNS)


def check_unpacked(path: Path, size: int) -> None:
    if size > UNPACKED_BYTES:
        raise InputError("unpacks_too_large", file=path, size=size // MB, limit=UNPACKED_BYTES // MB)
