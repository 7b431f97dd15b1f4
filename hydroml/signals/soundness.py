"""Finds channels that are dead, clipped or have a gap, in one window. A window without any is "sound"."""

import numpy as np

from hydroml.arrays import Array, Mask

LARGEST = 1e30  # loggers mark a missing sample with a number beyond this
PARTS = 4  # a channel that stands still for one of this many parts of a window is dead
STILL = 1e-11  # a variation below this share of a channel's value is rounding, not signal
# A clipped signal piles up on its highest or lowest value. A digitised sine, which lingers at its crest,
# has at most 2.4 times as many samples on its top step as on the step below.
PILE_UP = 3
SAME = 1e-4  # of the range: values that count as one step


def fewest_clipped(samples: int) -> float:
    """Fewer than twelve can share the top step of a coarsely digitised signal by chance."""
    return max(12.0, 0.005 * samples)


def is_whole(waveform: Array) -> Mask:
    """Whether no sample is missing."""
    return np.asarray((np.abs(waveform) < LARGEST).all(axis=-1))


def is_dead(waveform: Array) -> Mask:
    length = waveform.shape[-1] // PARTS
    parts = waveform[..., : PARTS * length].reshape(*waveform.shape[:-1], PARTS, length)
    high, low = parts.max(axis=-1), parts.min(axis=-1)
    return (high - low <= STILL * np.abs(high)).any(axis=-1)


def is_clipped(waveform: Array) -> Mask:
    margin = SAME * np.ptp(waveform, axis=-1, keepdims=True)

    def at_top(values: Array) -> Mask:
        return values >= values.max(axis=-1, keepdims=True) - margin

    def piles_up(values: Array) -> Mask:
        top = at_top(values)
        count, below = top.sum(axis=-1), at_top(np.where(top, -LARGEST, values)).sum(axis=-1)
        return (count >= fewest_clipped(values.shape[-1])) & (count > PILE_UP * below)

    return piles_up(waveform) | piles_up(-waveform)


def faults(waveform: Array, moving: Mask | bool = True) -> dict[str, Mask]:
    """For each kind of fault, where it is found. A channel that need not be `moving` can only have a gap."""
    whole = is_whole(waveform)
    signal, judged = np.where(whole[..., None], waveform, 0.0), whole & moving
    dead = is_dead(signal) & judged
    return {"gap": ~whole, "dead": dead, "clipped": is_clipped(signal) & judged & ~dead}


def is_sound(found: dict[str, Mask]) -> Mask:
    """For each window, whether none of its channels has any of the faults."""
    return np.asarray(~np.any(list(found.values()), axis=(0, 2)))
