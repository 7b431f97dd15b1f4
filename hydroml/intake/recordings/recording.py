"""Recordings: channels of one file, aligned and at one sample rate, and read in pieces."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake import units as known_units
from hydroml.intake.recordings import resampling
from hydroml.intake.recordings.channel import PIECE, Channel
from hydroml.intake.recordings.formats import read_channels
from hydroml.intake.recordings.signatures import File, as_source
from hydroml.journal import note
from hydroml_serve.models.tables.cells import folded, split_unit

Named = TypeVar("Named")
SAME_RATE = 1e-3  # files store a rate, or a step, to a few digits


@dataclass(frozen=True)
class Recording:
    path: Path
    channels: list[Channel]  # of one length and sample rate
    sample_rate: float
    start: float = 0.0  # s from the first sample of the earliest channel
    # Where a channel was filtered to a lower rate: the same with the file's own values, which show clipping.
    unfiltered: "Recording | None" = None

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def units(self) -> list[str | None]:
        return [channel.unit for channel in self.channels]

    @property
    def samples(self) -> int:
        return self.channels[0].samples

    @property
    def seconds(self) -> float:
        return self.samples / self.sample_rate

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """[channels, samples], with NaN in gaps."""
        start, stop, _ = slice(start, stop).indices(self.samples)
        return np.stack([channel.read(start, max(start, stop)) for channel in self.channels])

    def windows(self, size: int, hop: int) -> Iterator[tuple[Array, Array]]:
        """Batches of the times at which the windows end, and the windows as [n, channels, size]."""
        starts = range(0, self.samples - size + 1, hop)
        batch = max(1, PIECE // (len(self.channels) * max(size, hop)))
        for at in range(0, len(starts), batch):
            some = starts[at : at + batch]
            view = np.lib.stride_tricks.sliding_window_view(self.read(some[0], some[-1] + size), size, axis=1)
            yield (
                self.start + (np.array(some) + size) / self.sample_rate,
                view[:, ::hop].swapaxes(0, 1).copy(),
            )


def pick(offered: Mapping[str, Named], name: str, path: Path) -> Named:
    """The channel of that name, or else the only one that differs in case, spacing or unit."""
    if name in offered:
        return offered[name]
    alike = [title for title in offered if folded(title) in (folded(name), folded(split_unit(name)[0]))]
    if len(alike) != 1:
        raise InputError("no_channel", file=path, channel=name, channels=quoted(offered))
    return offered[alike[0]]


def conversion(name: str, have: str | None, want: str | None, path: Path) -> tuple[float, float]:
    """The factor and the offset that take a channel to the unit that is wanted."""
    if not have or not want:
        return 1.0, 0.0
    try:
        zero, one = known_units.convert(np.array([0.0, 1.0]), have, want).tolist()
    except ValueError:
        if folded(have) == folded(want) or {folded(have), folded(want)} <= {"v", "volt", "volts"}:
            return 1.0, 0.0
        raise InputError("channel_unit", file=path, channel=name, unit=have, target=want) from None
    if (zero, one) != (0, 1):
        note("converted", file=path, column=name, unit=have, target=want)
    return one - zero, zero


def open_recording(
    file: File,
    channels: Sequence[str] = (),
    *,
    sample_rate: float | None = None,
    resample_to: float | None = None,
    units: Mapping[str, str | None] | None = None,
    slow: Collection[str] = (),
) -> Recording:
    """The named channels, or all those of the highest rate, over the time that they share.

    `sample_rate` is for a file that states none. A channel is converted to its entry in `units`, or taken
    to be in it. A faster channel is filtered down to `resample_to`, by default the slowest one's rate. A
    slower channel is refused, unless it is named in `slow`: then each of its values is held.
    """
    path = as_source(file).file
    offered = {channel.name: channel for channel in read_channels(as_source(file), channels)}
    chosen = [replace(pick(offered, name, path), name=name) for name in channels or _fastest(offered, path)]
    chosen = [_in_unit(with_rate(c, sample_rate, path), (units or {}).get(c.name), path) for c in chosen]
    if unrated := [channel.name for channel in chosen if not channel.sample_rate]:
        raise InputError("no_sample_rate", file=path, channel=unrated[0])
    rates = {channel.name: channel.sample_rate or 0.0 for channel in chosen}
    rate = resample_to or min([rates[name] for name in rates if name not in slow] or [max(rates.values())])
    pairs = [_at_rate(channel, rate, channel.name in slow, path) for channel in chosen]
    skips, samples, start = _overlap([channel for channel, _ in pairs], rate, path)
    aligned, unfiltered = (
        [_part(channel, skip, samples) for channel, skip in zip(side, skips, strict=True)]
        for side in zip(*pairs, strict=True)
    )
    differs = any(channel is not own for channel, own in pairs)
    return Recording(
        path, aligned, rate, start, Recording(path, unfiltered, rate, start) if differs else None
    )


def _fastest(offered: Mapping[str, Channel], path: Path) -> list[str]:
    """One slow channel that nobody asked for should not take the high frequencies from the others."""
    top = max(channel.sample_rate or 0 for channel in offered.values())
    slower = [name for name, c in offered.items() if (c.sample_rate or top) < top * (1 - SAME_RATE)]
    if slower:
        note("slower_left_out", file=path, channels=quoted(slower), rate=top)
    return [name for name in offered if name not in slower]


def with_rate(channel: Channel, stated: float | None, path: Path) -> Channel:
    if stated and channel.sample_rate and not math.isclose(stated, channel.sample_rate, rel_tol=SAME_RATE):
        note("own_sample_rate", file=path, rate=channel.sample_rate, stated=stated)
    return replace(channel, sample_rate=channel.sample_rate or stated)


def _in_unit(channel: Channel, unit: str | None, path: Path) -> Channel:
    factor, offset = conversion(channel.name, channel.unit, unit, path)
    if (factor, offset) == (1, 0):
        return replace(channel, unit=unit or channel.unit)
    return replace(channel, unit=unit, read=lambda start, stop: channel.read(start, stop) * factor + offset)


def _at_rate(channel: Channel, rate: float, is_slow: bool, path: Path) -> tuple[Channel, Channel]:
    """The channel at that rate, and the same without any filter."""
    own = channel.sample_rate or rate
    if math.isclose(own, rate, rel_tol=SAME_RATE):
        return channel, channel
    if own < rate and not is_slow:
        raise InputError("rate_too_low", file=path, channel=channel.name, rate=own, needed=rate)
    if own > rate * channel.samples:  # its filter could be of any size
        raise InputError("shorter_than_step", file=path, channel=channel.name, rate=rate)
    held = resampling.held(channel, rate)
    if own < rate:
        note("channel_held", file=path, channel=channel.name, rate=own)
        return held, held
    note(
        "resampled",
        file=path,
        rate=own,
        target=rate,
        kept=resampling.KEPT * rate / 2,
        delay=resampling.DELAY / rate,
    )
    return resampling.filtered(channel, rate), held


def _overlap(channels: list[Channel], rate: float, path: Path) -> tuple[list[int], int, float]:
    """The samples to skip of each channel, the count that they then share, and the time skipped."""
    stated = [channel.start for channel in channels if channel.start is not None] or [0.0]
    starts = [min(stated) if channel.start is None else channel.start for channel in channels]
    skips = [round((max(starts) - start) * rate) for start in starts]
    left = [channel.samples - skip for channel, skip in zip(channels, skips, strict=True)]
    if min(left) < 1:
        raise InputError("no_overlap", file=path, channels=quoted(channel.name for channel in channels))
    if any(skips):
        note("aligned", file=path, seconds=max(skips) / rate, channel=channels[skips.index(0)].name)
    if max(left) - min(left) > 1:
        name = channels[left.index(min(left))].name
        note("ends_early", file=path, channel=name, seconds=(max(left) - min(left)) / rate)
    return skips, min(left), max(skips) / rate


def _part(channel: Channel, skip: int, samples: int) -> Channel:
    return replace(channel, samples=samples, read=lambda start, stop: channel.read(start + skip, stop + skip))
