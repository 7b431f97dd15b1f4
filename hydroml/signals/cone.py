"""What pressure sensors, evenly spaced round a draft tube's cone, tell of the rope and of the circuit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, signal
from scipy.optimize import least_squares

from hydroml.arrays import Array, Mask
from hydroml.signals.spectra import line_scale, tapered

# Frequencies and durations are in multiples of the runner's, so that they suit a rig and a plant alike.
ROPE_BAND = 0.1, 0.6
FEWEST_TURNS, SEGMENT_TURNS = 100, 400
# A peak counts as a tone if its power is this many times that of the spectrum around it.
LINE = 12.0
# A resonance rises at least this much above the valleys beside it, in nepers of power: 4.5 dB.
HUMP = 1.04
MOST_DAMPING = 0.35


def split(pressures: Array) -> tuple[Array, Array]:
    """From [sensors, samples]: the synchronous part, which they share, and each one's convective part."""
    swings = pressures - pressures.mean(axis=1, keepdims=True)
    synchronous = swings.mean(axis=0)
    return synchronous, swings - synchronous


@dataclass(frozen=True)
class Peak:
    frequency: float
    damping: float  # as a ratio; 0 for an oscillation that sustains itself


@dataclass(frozen=True)
class ConeSpectra:
    """The sensors' cross-spectra, summed by the phase between neighbours. All are densities."""

    frequency: Array
    synchronous: Array  # in phase
    convective: Array  # one wave round the cone, in the direction that has the stronger peak
    counter: Array  # the same, turning the other way
    unforced: Array  # the synchronous part, less what is coherent with the convective
    speed: float  # of the runner, in rev/s

    @classmethod
    def of(cls, pressures: Array, sample_rate: float, speed: float) -> Self:
        count, samples = pressures.shape
        size = min(samples // 4, round(SEGMENT_TURNS * sample_rate / speed))
        frequency: Array = np.arange(size // 2 + 1) * (sample_rate / size)
        frequency = frequency[frequency <= 3 * speed]
        phases = np.exp(2j * np.pi * np.outer([0, 1, -1], np.arange(count)) / count) / count
        cross = np.zeros((3, 3, len(frequency)), complex)
        starts = range(0, samples - size + 1, size // 4)
        for start in starts:
            lines = np.fft.rfft(tapered(pressures[:, start : start + size]))
            waves = phases @ lines[:, : len(frequency)]
            cross += waves[:, None] * waves.conj()
        cross *= line_scale(size)[: len(frequency)] / (frequency[1] * len(starts))
        power = np.einsum("iif->if", cross).real + 1e-300
        band = _within(frequency, speed, ROPE_BAND)
        way = 1 + int(power[2, band].max() > power[1, band].max())
        unforced = np.maximum(power[0] - np.abs(cross[0, way]) ** 2 / power[way], 1e-9 * power[0])
        return cls(frequency, power[0], power[way], power[3 - way], unforced, speed)

    def _rope_lines(self) -> slice | None:
        band = _within(self.frequency, self.speed, ROPE_BAND)
        top = int(np.argmax(self.convective * band))
        lines = _around(self.convective, top, 0.01)
        stands_out = self.convective[top] > LINE * np.median(self.convective[band])
        turns = self.convective[lines].sum() > 4 * self.counter[lines].sum()
        return (
            lines if stands_out and turns and self.convective[top] == self.convective[lines].max() else None
        )

    def rope_frequency(self) -> float | None:
        """The centre of the peak that travels round the cone, or None if nothing does."""
        lines = self._rope_lines()
        return float(np.average(self.frequency[lines], weights=self.convective[lines])) if lines else None

    def first_mode(self, search: tuple[float, float], part_load: bool) -> Peak | None:
        """The lowest resonance that turbulence excites, or at full load the self-excited oscillation."""
        f, step = self.frequency, self.frequency[1]
        rope = self._rope_lines() if part_load else None
        power = self.unforced if rope else self.synchronous
        forced = np.abs(f - self.speed * np.round(f / self.speed)) < 0.01 * self.speed + 2 * step
        for harmonic in (1, 2, 3, 4) if rope else ():
            assert rope
            forced |= (f >= harmonic * f[rope][0] - step) & (f <= harmonic * f[rope][-1] + step)
        band = _within(f, self.speed, search) & ~forced
        tones = power > LINE * ndimage.median_filter(power, 17, mode="mirror")
        top = int(np.argmax(power * band))
        if not part_load and tones[top] and band[top]:
            lines = _around(power, top, 0.01)
            return Peak(float(np.average(f[lines], weights=power[lines])), 0.0)
        usable = ~forced & ~ndimage.binary_dilation(tones, iterations=2)
        if (band & usable).sum() < 10:
            return None
        guess = _lowest_hump(f[usable], power[usable], f[band][0], f[band][-1])
        return _fitted(f[usable], power[usable], guess, step) if guess else None


def _within(frequency: Array, speed: float, band: tuple[float, float]) -> Mask:
    return (frequency >= band[0] * speed) & (frequency <= band[1] * speed)


def _around(power: Array, top: int, share: float) -> slice:
    """The unbroken run of lines above a share of the peak at `top`, and clear of the noise."""
    above = power >= min(max(share * power[top], 3 * np.median(power)), power[top])
    runs = ndimage.label(above)[0]
    lines = np.flatnonzero(runs == runs[top])
    return slice(lines[0], lines[-1] + 1)


def _lowest_hump(frequency: Array, power: Array, low: float, high: float) -> float | None:
    grid = np.geomspace(low, high, 200)
    # The smoothing widens with frequency, as a resonance of a given damping does.
    width = np.maximum(0.03 * grid, 2 * np.diff(frequency).min())[:, None]
    weights = np.exp(-0.5 * ((frequency - grid[:, None]) / width) ** 2) + 1e-300
    peaks, found = signal.find_peaks(weights @ np.log(power) / weights.sum(axis=1), prominence=HUMP)
    clear = found["prominences"] >= found["prominences"].max(initial=0) / 2
    return float(grid[peaks[clear][0]]) if len(peaks) else None


def _fitted(frequency: Array, power: Array, guess: float, step: float) -> Peak | None:
    """One damped oscillator, driven by noise of any slope, over the sensors' own noise."""
    blur = step * np.array([[-0.707], [0], [0.707]])  # as wide as the Hann window's

    def misfit(theta: Array, f: Array, measured: Array) -> Array:
        natural, damping, level, floor = np.exp(theta[:4])
        ratio = (f + blur) / natural
        shape = ratio ** theta[4] / ((1 - ratio**2) ** 2 + (2 * damping * ratio) ** 2)
        # The last term keeps the slope modest where the lines say little about it.
        return np.append(np.log(level * shape.mean(axis=0) + floor) - measured, theta[4] / 10)

    theta = np.array([np.log(guess), np.log(0.08), np.log(0.03), np.log(0.003), 0.0])
    bounds = [theta[0] - 0.3, -7, -20, -20, -6], [theta[0] + 0.3, 0, 5, 5, 6]
    scale = np.median(power[np.argsort(np.abs(frequency - guess))[:5]])
    for _ in range(2):
        near = (frequency > 0.6 * np.exp(theta[0])) & (frequency < 1.5 * np.exp(theta[0]))
        if near.sum() < 10:
            return None
        data = frequency[near], np.log(power[near] / scale)
        fit = least_squares(misfit, theta, bounds=bounds, args=data, loss="soft_l1", ftol=1e-4)
        theta = fit.x
    natural, damping = np.exp(theta[:2]).tolist()
    sound = damping < MOST_DAMPING and abs(theta[0] - np.log(guess)) < 0.29
    return Peak(natural * (1 - damping**2) ** 0.5, damping) if sound else None
