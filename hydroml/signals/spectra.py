"""Spectra under a Hann window, and the share of each line that a band holds."""

from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array

# A Hann window spreads a tone over 1.5 lines' worth of power, so a band level is √(ΣX²/1.5) = 0.8165 √ΣX².
NOISE_BANDWIDTH = 1.5


@dataclass(frozen=True)
class Band:
    name: str
    low: float  # Hz
    high: float


def hann(samples: int) -> Array:
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(samples) / samples)


def line_scale(samples: int) -> Array:
    """From the squared transform of a Hann-windowed signal to each line's share of the mean square."""
    scale = np.full(samples // 2 + 1, 8 / samples**2 / NOISE_BANDWIDTH)
    scale[0] /= 2
    if samples % 2 == 0:
        scale[-1] /= 2
    return scale


def tapered(waveform: Array) -> Array:
    """Applies the Hann window. The mean is removed first, since it would leak into the first line."""
    window = hann(waveform.shape[-1])
    return (waveform - (waveform @ window / window.sum())[..., None]) * window


def amplitude_spectrum(waveform: Array) -> Array:
    """Along the last axis, in RMS units: a sine of amplitude A on a line gives A/√2."""
    return np.abs(np.fft.rfft(tapered(waveform))) * np.sqrt(NOISE_BANDWIDTH * line_scale(waveform.shape[-1]))


def line_edges(samples: int, sample_rate: float) -> Array:
    """Each line stands for the frequencies that are nearer to it than to any other."""
    return np.clip((np.arange(samples // 2 + 2) - 0.5) * sample_rate / samples, 0, sample_rate / 2)


def shares(edges: Array, band: Band) -> tuple[slice, Array]:
    """The lines that a band touches, and the part of each that lies inside it.

    Counting a line in part makes neighbouring bands add up, and keeps a level the same at any resolution.
    """
    inside = (np.minimum(edges[1:], band.high) - np.maximum(edges[:-1], band.low)) / np.diff(edges)
    touched = np.flatnonzero(inside > 1e-9)
    lines = slice(int(touched[0]), int(touched[-1]) + 1)
    return lines, inside[lines]


def integration(frequency: Array) -> Array:
    """The factor on each line's power that integrates a signal over time. The offset is left out."""
    return np.divide(1, (2 * np.pi * frequency) ** 2, out=np.zeros(len(frequency)), where=frequency > 0)
