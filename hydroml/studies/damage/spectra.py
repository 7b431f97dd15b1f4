"""The whole spectrum of each sample, for the convolutional network and the paper's rival indicators."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hydroml.arrays import Array, Numeric
from hydroml.intake.recordings.recording import conversion, pick
from hydroml.intake.recordings.signatures import File, as_source
from hydroml.intake.recordings.spectra import Spectra, holds_spectra, read_spectra
from hydroml.journal import progress, unheard
from hydroml.signals.indicators import Plan
from hydroml.signals.spectra import NOISE_BANDWIDTH, amplitude_spectrum, line_edges
from hydroml.studies.waveforms.spec import Signals
from hydroml.studies.waveforms.windows import cut, open_for

LINES, BINS = 2048, 256  # at most, for the paper's comparison and for the network
HARMONICS = 80
HARMONIC_WIDTH = 0.2  # of the shaft frequency: the paper's 2 Hz at 600 rpm


def pooled(power: Numeric, most: int) -> Numeric:
    """The levels of at most so many runs of lines, without the line of the offset."""
    # As plain numbers, or a tracer would put their arithmetic into the graph.
    channels, lines = int(power.shape[1]), int(power.shape[2]) - 1
    step = -(-lines // most)
    count = lines // step
    return power[..., 1 : 1 + count * step].reshape(-1, channels, count, step).sum(-1) ** 0.5


def _between(power: Array, edges: Array, wanted: Array) -> Array:
    """The power between other edges, along the last axis."""
    totals = np.cumsum(np.insert(np.nan_to_num(power), 0, 0, axis=-1), axis=-1)
    return np.diff(np.apply_along_axis(lambda total: np.interp(wanted, edges, total), -1, totals)).clip(0)


@dataclass(frozen=True)
class Axis:
    """The channels and the lines on which every sample's spectrum is put."""

    channels: Sequence[str]
    units: Sequence[str | None]
    edges: Sequence[float]

    @classmethod
    def of(cls, signals: Signals, plan: Plan | None, first: File) -> Self:
        if plan:
            return cls(plan.channels, plan.units, line_edges(plan.samples, plan.sample_rate).tolist())
        with unheard():
            offered = {
                spectra.name: spectra for spectra in read_spectra(first, signals.scaling, signals.speed)
            }
        own = {name: pick(offered, name, as_source(first).file) for name in signals.channels or offered}
        units = [signals.units.get(name, spectra.unit) for name, spectra in own.items()]
        return cls(list(own), units, next(iter(own.values())).edges.tolist())

    def power(self, found: Sequence[Spectra], path: Path) -> Array:
        """[spectra, channels, lines]"""
        offered, parts = {spectra.name: spectra for spectra in found}, []
        for name, unit in zip(self.channels, self.units, strict=True):
            spectra = pick(offered, name, path)
            factor = conversion(name, spectra.unit, unit, path)[0]
            parts.append(_between(spectra.power, spectra.edges, np.array(self.edges)) * factor**2)
        return np.stack(parts, axis=1)


def stored_power(files: Sequence[File], signals: Signals, axis: Axis) -> Array:
    with unheard():
        return np.concatenate(
            [
                axis.power(read_spectra(file, signals.scaling, signals.speed), as_source(file).file)
                for file in files
            ]
        )


def powers(
    files: Sequence[Path], signals: Signals, plan: Plan | None, axis: Axis, windows: list[Array], most: int
) -> Iterator[Array]:
    """[1, channels, lines] of each sound file. `windows` gains a waveform from up to `most` of them."""
    for done, file in enumerate(files):
        progress("Taking spectra", done, len(files))
        if not plan or holds_spectra(file):
            yield stored_power([file], signals, axis)
            continue
        total, count = np.zeros((1, len(plan.channels), plan.samples // 2 + 1)), 0
        with unheard():
            for piece in cut(open_for(file, signals, plan), plan, plan.samples // 2):
                sound = piece.waveform[piece.sound]
                total += (amplitude_spectrum(sound) ** 2).sum(axis=0) / NOISE_BANDWIDTH
                count += len(sound)
        if not windows or done % -(-len(files) // most) == 0:
            windows.append(piece.waveform[-1].copy())
        yield total / count
    progress("Taking spectra", len(files), len(files))


@dataclass(frozen=True)
class Views:
    """Levels as [samples, channels, levels]."""

    axis: Axis
    lines: Array
    bins: Array
    harmonics: Array  # none without the speed

    @classmethod
    def of(cls, pieces: Iterable[Array], axis: Axis, speed: float | None) -> Self:
        edges, shaft = np.array(axis.edges), (speed or 0) / 60
        ends = shaft * (np.arange(1, HARMONICS + 1)[:, None] + HARMONIC_WIDTH * np.array([-0.5, 0.5]))
        ends = ends[(ends[:, 0] > edges[0]) & (ends[:, 1] < edges[-1])].ravel()
        parts = [
            (pooled(power, LINES), pooled(power, BINS), np.sqrt(_between(power, edges, ends)[..., ::2]))
            for power in pieces
        ]
        return cls(axis, *map(np.concatenate, zip(*parts, strict=True)))
