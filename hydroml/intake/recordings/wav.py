"""WAV files. Whole-number samples are read as fractions of the full scale."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from hydroml.arrays import Array
from hydroml.intake.recordings.channel import PIECE, Channel
from hydroml.journal import note


class _Mended(io.FileIO):
    """The file as it would be with these bytes at these places."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self.patches = patches

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for place, patch in self.patches.items():
            for at in range(max(place, start), min(place + len(patch), start + count)):
                buffer[at - start : at - start + 1] = patch[at - place : at - place + 1]
        return count


def _true_sizes(path: Path) -> dict[int, bytes]:
    """A recorder writes the sizes when it stops. If it crashed, more samples follow than they declare."""
    total = path.stat().st_size

    def is_chunk(at: int) -> bool:
        file.seek(at)
        head = file.read(8)
        return (
            bool(re.match(rb"[A-Za-z_][\w ]{3}", head))
            and at + 8 + int.from_bytes(head[4:], "little") <= total + 1
        )

    with path.open("rb") as file:
        at = 12 if file.read(4) == b"RIFF" and total < 1 << 32 else total
        while at + 8 <= total:
            file.seek(at)
            name, size = file.read(4), int.from_bytes(file.read(4), "little")
            end = at + 8 + size
            if name == b"data":
                # Some programs append a tag of their own, of at most a few hundred bytes.
                if (
                    total - end <= (512 if size else 0)
                    or is_chunk(end)
                    or is_chunk(end + 1)
                    or _is_tag(file, end)
                ):
                    return {}
                return {4: (total - 8).to_bytes(4, "little"), at + 4: (total - at - 8).to_bytes(4, "little")}
            at = end + size % 2
    return {}


def _is_tag(file: Any, at: int) -> bool:
    file.seek(at)
    return file.read(3) in (b"ID3", b"TAG")


def read_wav(path: Path) -> list[Channel]:
    sizes = _true_sizes(path)
    with _Mended(path, sizes) as file:
        about = soundfile.info(file)
    if sizes:
        note("sizes_unwritten", file=path, samples=about.frames)
    elif re.search(r"^data : \d+ \(should be", about.extra_info, re.MULTILINE):
        note("cut_short", file=path, samples=about.frames)

    def read(column: int, start: int, stop: int) -> Array:
        with _Mended(path, sizes) as file, soundfile.SoundFile(file) as sound:
            sound.seek(start)
            blocks = sound.blocks(
                max(1, min(stop - start, PIECE // about.channels)), frames=stop - start, always_2d=True
            )
            return np.concatenate([np.empty(0), *(block[:, column].copy() for block in blocks)])

    return [
        Channel(f"ch{column}", about.frames, float(about.samplerate), None, partial(read, column))
        for column in range(about.channels)
    ]
