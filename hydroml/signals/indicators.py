"""The indicators of a window of several channels, planned once and computed with numpy."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.signals import soundness
from hydroml.signals.spectra import Band, integration, line_edges, line_scale, shares, tapered

STATISTICS = ("rms", "p2p", "crest", "mean", "raw-rms", "p2p-ratio")
BANDED = ("band", "velocity", "envelope")
VELOCITY_UNIT = "mm/s"
SHORTEST = 16  # samples in a window
# Sample rates are often stored to a few digits, and a band may end on the Nyquist frequency.
SLACK = 1 + 1e-3


@dataclass(frozen=True)
class Indicator:
    channel: str
    kind: str
    band: Band | None = None
    carrier: Band | None = None  # the signal is filtered to it before its envelope is taken
    gain: float = 1.0  # for a velocity: mm/s² in one unit of the channel

    @property
    def name(self) -> str:
        return ".".join([self.channel, self.kind, *(band.name for band in (self.band, self.carrier) if band)])

    def unit(self, of_channel: str | None) -> str | None:
        return {"crest": None, "p2p-ratio": None, "velocity": VELOCITY_UNIT}.get(self.kind, of_channel)

    def weights(self, frequency: Array, edges: Array) -> tuple[slice, Array]:
        """The lines of a spectrum, and the weights on their power, whose sum is the level squared."""
        lines, weights = shares(edges, self.band or Band("", edges[0], edges[-1]))
        if self.kind == "velocity":
            weights = weights * integration(frequency[lines]) * self.gain**2
        return lines, weights * (frequency[lines] > 0)


@dataclass(frozen=True)
class Level:
    """How one level follows from the transform of a window."""

    lines: slice
    weights: Array  # on the squared magnitude of those lines
    # For an envelope, `lines` are its own. It is made of the `carrier` lines, at `points` times.
    carrier: slice | None = None
    points: int = 0


@dataclass(frozen=True)
class Plan:
    """Which indicators are taken, from windows of what shape. A result depends on its own window alone."""

    channels: tuple[str, ...]
    indicators: tuple[Indicator, ...]
    sample_rate: float
    samples: int
    units: tuple[str | None, ...]  # of each channel

    def __post_init__(self) -> None:
        if self.samples < SHORTEST:
            raise InputError("window_too_short", samples=self.samples, rate=self.sample_rate, least=SHORTEST)
        for indicator in self.indicators:
            band, carrier = indicator.band, indicator.carrier
            for given in filter(None, (band, carrier)):
                self._check(given)
            if band and carrier and band.high > (carrier.high - carrier.low) * SLACK:
                raise InputError("carrier_too_narrow", indicator=indicator.name, high=band.high)

    def _check(self, band: Band) -> None:
        resolution, nyquist = self.sample_rate / self.samples, self.sample_rate / 2
        if band.high > nyquist * SLACK:
            raise InputError("band_above_nyquist", **asdict(band), nyquist=nyquist, rate=self.sample_rate)
        width = band.high - band.low
        if width * SLACK < resolution:
            raise InputError(
                "band_too_narrow",
                **asdict(band),
                resolution=resolution,
                window=1 / resolution,
                need=1 / width,
            )

    @property
    def names(self) -> list[str]:
        return [indicator.name for indicator in self.indicators]

    @property
    def indicator_units(self) -> list[str | None]:
        return [i.unit(self.units[self.channels.index(i.channel)]) for i in self.indicators]

    @property
    def moving(self) -> Mask:
        """The channels that must vary. One that is only averaged, such as an opening, may stand still."""
        names = {indicator.channel for indicator in self.indicators if indicator.kind != "mean"}
        return np.array([channel in names for channel in self.channels])

    @cached_property
    def levels(self) -> dict[Indicator, Level]:
        return {i: self._level(i) for i in self.indicators if i.kind not in STATISTICS}

    def _level(self, indicator: Indicator) -> Level:
        carrier, points = None, self.samples
        resolution = self.sample_rate / self.samples
        if indicator.kind == "envelope":
            whole = Band("", resolution / 2, self.sample_rate / 2)
            carrier = shares(line_edges(self.samples, self.sample_rate), indicator.carrier or whole)[0]
            points = max(64, 1 << (2 * (carrier.stop - carrier.start) - 1).bit_length())
        frequency: Array = np.arange(points // 2 + 1, dtype=np.float64) * resolution
        lines, weights = indicator.weights(frequency, line_edges(points, points * resolution))
        weights = weights * line_scale(points)[lines]
        return (
            Level(lines, weights * (2 / self.samples) ** 2, carrier, points)
            if carrier
            else Level(lines, weights)
        )

    def measure(self, waveform: Array) -> Array:
        """From [n, channels, samples] to [n, indicators]. A channel with a gap gives NaN."""
        values = np.empty((len(waveform), len(self.indicators)))
        for at, channel in enumerate(self.channels):
            whole = soundness.is_whole(waveform[:, at])
            signal = np.where(whole[:, None], waveform[:, at], 0.0)
            statistics = _statistics(signal)
            spectral = any(indicator.channel == channel for indicator in self.levels)
            transform = np.fft.rfft(tapered(signal)) if spectral else signal
            for column, indicator in enumerate(self.indicators):
                if indicator.channel == channel:
                    level = self.levels.get(indicator)
                    found = _level(transform, level) if level else statistics[indicator.kind]
                    values[:, column] = np.where(whole, found, np.nan)
        return values

    def faults(self, waveform: Array) -> dict[str, Mask]:
        """For each kind of fault, [n, channels]."""
        return soundness.faults(waveform, self.moving)

    def sound(self, waveform: Array) -> Mask:
        """For each window, whether it has no gap and no dead or clipped channel."""
        return soundness.is_sound(self.faults(waveform))

    def as_card(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_card(cls, card: Mapping[str, Any]) -> Self:
        indicators = tuple(
            Indicator(**entry | {key: Band(**entry[key]) for key in ("band", "carrier") if entry[key]})
            for entry in card["indicators"]
        )
        return cls(
            tuple(card["channels"]), indicators, card["sample_rate"], card["samples"], tuple(card["units"])
        )


def _statistics(signal: Array) -> dict[str, Array]:
    mean, high, low, rms = signal.mean(axis=-1), signal.max(axis=-1), signal.min(axis=-1), signal.std(axis=-1)
    alive = high - low > soundness.STILL * np.abs(high)
    crest = np.divide(
        np.maximum(high - mean, mean - low), rms, out=np.zeros(len(rms)), where=alive & (rms > 0)
    )
    raw = np.hypot(rms, mean)
    ratio = np.divide(high - low, raw, out=np.zeros(len(raw)), where=alive & (raw > 0))
    return dict(zip(STATISTICS, (rms, high - low, crest, mean, raw, ratio), strict=True))


def _level(transform: np.ndarray, level: Level) -> Array:
    if level.carrier:
        # The envelope of the windowed signal is the envelope under the window, so it needs no second one.
        envelope = np.abs(np.fft.fft(transform[:, level.carrier], level.points))
        transform = np.fft.rfft(envelope)
        transform[:, 1] += transform[:, 0] / 2  # what the window leaks of the envelope's mean
    return np.sqrt(np.abs(transform[:, level.lines]) ** 2 @ level.weights)
