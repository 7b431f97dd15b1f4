"""Marks for the samples of a log that are no measurement. They delete nothing."""

import numpy as np
from scipy.ndimage import median_filter

from hydroml.arrays import Array, Mask
from hydroml_serve.monitoring.sensors import SHORTEST_FREEZE as SHORTEST_FREEZE


def frozen(values: Array) -> Mask:
    """Where a sensor that otherwise jitters repeats one value for far longer than it ever does by chance.

    A quantity that holds still or moves in ramps, such as a speed or a set point, is never marked. Nor is
    zero, which is a machine at rest.
    """
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths, levels = np.diff(starts, append=len(values)), values[starts]
    if len(starts) < 20:
        return np.zeros(len(values), dtype=bool)
    long = lengths >= max(SHORTEST_FREEZE, 10 * np.quantile(lengths, 0.9))
    # A coarse sensor dwells on its usual values, each time it comes back to them.
    for level in np.unique(levels[long]):
        if len(own := lengths[levels == level]) >= 10:
            long &= (levels != level) | (lengths >= 10 * np.quantile(own, 0.9))
    reversals = np.mean(np.diff(np.sign(np.diff(levels))) != 0)
    jitters = reversals > 0.25 and np.median(lengths) <= 3 and lengths[~long].sum() > len(values) / 10
    return np.repeat(long & (levels != 0) & jitters, lengths)


def spikes(values: Array, noise: float | None = None, limit: float = 10.0) -> Mask:
    """One or two samples that stand `limit` times the noise off their neighbours. A lasting step is none.

    It looks two samples ahead, so it is for training data, not for a live alarm.
    """
    steps = np.abs(np.diff(values))
    if not steps.any():
        return np.zeros(len(values), dtype=bool)
    # The median step of white noise is 0.954 of its standard deviation.
    noise = noise or float(np.median(steps[steps > 0])) / 0.954
    return np.abs(values - median_filter(values, 5, mode="mirror")) > limit * noise
