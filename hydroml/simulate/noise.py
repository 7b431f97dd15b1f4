"""Correlated noise for the simulators."""

import numpy as np
from scipy.signal import lfilter

from hydroml.arrays import Array


def slow_noise(random: np.random.Generator, count: int, step: float, memory: float) -> Array:
    """`count` samples of variance 1, `step` apart, whose correlation falls to 1/e in the time `memory`."""
    kept = np.exp(-step / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count), zi=[random.normal()])[0]
