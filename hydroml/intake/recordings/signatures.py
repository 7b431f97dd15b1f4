"""Tells a recording's format from its first bytes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hydroml.errors import HydromlError, InputError
from hydroml.intake import limits
from hydroml.intake.spec import Source

File = str | os.PathLike[str] | Source
SIGNATURES = {
    "TDMS": rb"TDSm",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91\xcf\x11",
    "LVM": rb"(\xef\xbb\xbf)?LabVIEW Measurement",
    "MAT": rb"MATLAB (5\.0|7\.3) MAT-file",
    # A column of numbers may start with -1 too, but no dataset number follows in the next six places.
    "UFF": rb"(\xef\xbb\xbf)?\s* -1[ \t]*\r?\n(  [ \d]{2}\d\d)(b| *\r?\n| +\d)",
}


def format_of(path: Path) -> str | None:
    """None for any table."""
    start = limits.read_start(path)
    retyped = start.replace(b"\0", b"").lstrip(b"\xff\xfe").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if re.match(SIGNATURES["UFF"], retyped) and not re.match(SIGNATURES["UFF"], start):
        raise InputError("uff_retyped", file=path)
    return next((name for name, mark in SIGNATURES.items() if re.match(mark, start, re.DOTALL)), None)


@contextmanager
def damage_told(path: Path) -> Iterator[None]:
    """Turns a reader's failure into a numbered error. An overflow from a damaged number warns of nothing."""
    try:
        with np.errstate(all="ignore"):
            yield
    except HydromlError:
        raise
    except Exception as error:  # the readers of binary formats raise many kinds
        cause = getattr(error, "error_string", None) or str(error).partition("\n")[0] or type(error).__name__
        raise InputError("damaged_recording", file=path, cause=cause[:200].rstrip(".")) from None


def as_source(file: File) -> Source:
    return file if isinstance(file, Source) else Source.model_construct(file=Path(file))


def is_recording(file: File) -> bool:
    """Whether it is in a format for recordings. A table may hold one too, but does not say so."""
    return format_of(as_source(file).file) is not None
