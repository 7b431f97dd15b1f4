"""Spectra, indicators and the check for dead or clipped channels, as float64 modules that export."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Indices
from hydroml.buffers import Constants
from hydroml.signals import soundness
from hydroml.signals.fourier import magnitude_at, transform_for
from hydroml.signals.indicators import STATISTICS, Level, Plan
from hydroml.signals.spectra import NOISE_BANDWIDTH, hann, line_scale


class _Taper(Constants):
    def __init__(self, samples: int) -> None:
        super().__init__(window=hann(samples), total=hann(samples).sum())

    def forward(self, signal: Tensor) -> Tensor:
        return (signal - (signal * self.window).sum(-1, keepdim=True) / self.total) * self.window


class Spectrum(Constants):
    """From [..., samples] to [..., samples // 2 + 1], under a Hann window and in RMS units."""

    def __init__(self, samples: int) -> None:
        super().__init__(scale=NOISE_BANDWIDTH * line_scale(samples))
        self.count = samples // 2 + 1
        self.taper, self.transform = _Taper(samples), transform_for(samples, np.arange(self.count))

    def forward(self, waveform: Tensor) -> Tensor:
        real, imaginary = self.transform(self.taper(waveform))
        return ((real * real + imaginary * imaginary)[..., : self.count] * self.scale).sqrt()


def _union(spans: Iterable[slice]) -> Indices:
    return np.unique(np.concatenate([np.arange(span.start, span.stop) for span in spans]))


def _within(transform: Any, span: slice) -> slice:
    """The positions of the spectral lines `span` in the output of `transform`."""
    start = int(np.searchsorted(transform.lines, span.start))
    return slice(start, start + span.stop - span.start)


class _Sum(Constants):
    """A level from the lines of `transform`."""

    def __init__(self, level: Level, transform: Any) -> None:
        super().__init__(weights=level.weights[:, None])
        self.span = _within(transform, level.lines)

    def forward(self, real: Tensor, imaginary: Tensor, power: Tensor) -> Tensor:
        return power[..., self.span] @ self.weights


class _Envelope(Constants):
    def __init__(self, level: Level, transform: Any) -> None:
        assert level.carrier
        own = transform_for(level.points, _union([slice(0, 1), level.lines]))
        span = _within(own, level.lines)
        # The envelope is already under the window, which leaks half of its mean into the first line.
        super().__init__(weights=level.weights[:, None], leak=0.5 * (own.lines[span] == 1))
        self.carrier, self.points = _within(transform, level.carrier), level.points
        self.transform, self.span = own, span

    def forward(self, real: Tensor, imaginary: Tensor, power: Tensor) -> Tensor:
        envelope = magnitude_at(real[..., self.carrier], imaginary[..., self.carrier], self.points)
        real, imaginary = self.transform(envelope)
        real, imaginary = real[..., self.span] + real[..., :1] * self.leak, imaginary[..., self.span]
        return (real * real + imaginary * imaginary) @ self.weights


class _Levels(Constants):
    """The same levels of several channels, squared, as [n, channels × levels]."""

    def __init__(self, channels: list[int], levels: Sequence[Level], samples: int) -> None:
        super().__init__(channels=channels)
        self.transform = transform_for(samples, _union(level.carrier or level.lines for level in levels))
        self.levels = nn.ModuleList(
            (_Envelope if level.carrier else _Sum)(level, self.transform) for level in levels
        )

    def forward(self, tapered: Tensor) -> Tensor:
        real, imaginary = self.transform(tapered.index_select(1, self.channels))
        power = real * real + imaginary * imaginary
        return torch.cat([level(real, imaginary, power) for level in self.levels], -1).flatten(1)


class Indicators(Constants):
    """From [n, channels, samples] to [n, indicators], as `Plan.measure` gives them.

    They are finite whatever the input: a gap counts as zeros. Pair it with `Soundness`.
    """

    def __init__(self, plan: Plan) -> None:
        groups: dict[tuple[Any, ...], list[int]] = {}
        own = [[i for i in plan.levels if i.channel == channel] for channel in plan.channels]
        for at, indicators in enumerate(own):
            if indicators:
                groups.setdefault(tuple((i.kind, i.band, i.carrier, i.gain) for i in indicators), []).append(
                    at
                )
        computed = [f"{channel}.{kind}" for kind in STATISTICS for channel in plan.channels]
        computed += [indicator.name for group in groups.values() for at in group for indicator in own[at]]
        order = [computed.index(name) for name in plan.names]
        super().__init__(order=order, largest=soundness.LARGEST, still=soundness.STILL, zero=0.0)
        self.taper = _Taper(plan.samples)
        self.groups = nn.ModuleList(
            _Levels(group, [plan.levels[i] for i in own[group[0]]], plan.samples) for group in groups.values()
        )

    def forward(self, waveform: Tensor) -> Tensor:
        signal = torch.where(waveform.abs() < self.largest, waveform, self.zero)
        mean, high, low = signal.mean(-1), signal.amax(-1), signal.amin(-1)
        centred = signal - mean[..., None]
        rms = (centred * centred).mean(-1).sqrt()
        alive = (high - low > self.still * high.abs()) & (rms > self.zero)
        crest = torch.where(alive, torch.maximum(high - mean, mean - low) / rms, self.zero)
        raw = (rms * rms + mean * mean).sqrt()
        columns = [rms, high - low, crest, mean, raw, torch.where(alive, (high - low) / raw, self.zero)]
        if len(self.groups):
            tapered = self.taper(centred)
            columns += [group(tapered).sqrt() for group in self.groups]
        return torch.cat(columns, 1).index_select(1, self.order)


class Soundness(Constants):
    """From [n, channels, samples] to whether each window is sound, as `Plan.sound` gives it."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(
            moving=plan.moving,
            largest=soundness.LARGEST,
            still=soundness.STILL,
            same=soundness.SAME,
            fewest=soundness.fewest_clipped(plan.samples),
        )
        self.length = plan.samples // soundness.PARTS

    def _piles_up(self, signal: Tensor, margin: Tensor) -> Tensor:
        top = signal >= signal.amax(-1, keepdim=True) - margin
        rest = torch.where(top, -self.largest, signal)
        count, below = top.double().sum(-1), (rest >= rest.amax(-1, keepdim=True) - margin).double().sum(-1)
        return (count >= self.fewest) & (count > soundness.PILE_UP * below)

    def forward(self, waveform: Tensor) -> Tensor:
        whole = (waveform.abs() < self.largest).double().amin(-1) > 0
        margin = self.same * (waveform.amax(-1, keepdim=True) - waveform.amin(-1, keepdim=True))
        parts = waveform[..., : soundness.PARTS * self.length].unflatten(-1, (soundness.PARTS, self.length))
        high = parts.amax(-1)
        dead = (high - parts.amin(-1) <= self.still * high.abs()).double().sum(-1) > 0
        faulty = dead | self._piles_up(waveform, margin) | self._piles_up(-waveform, margin)
        return (~whole | (faulty & self.moving)).double().sum(-1) < 1
