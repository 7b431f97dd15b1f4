"""Values that a model must not be scaled by."""

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.intake import quality


def wild_values(values: Array) -> Mask:
    """Lone values far beyond all others, of which one would set its input's scale."""
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    beyond = np.maximum(low - values, values - high) > 3 * (high - low)
    return beyond & quality.spikes(values) & (high > low)
