"""The highest point of a surface inside its valid region."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from hydroml.arrays import Array
from hydroml.calibration.region import MARGIN, Region


def highest_point(height: Callable[[Array], Array], region: Region, measured: Array) -> tuple[Array, bool]:
    """The point, and whether it lies on the edge, where the true top may be beyond the data.

    The search shrinks a cloud of trials around the best so far, which needs no gradient of the edge.
    """
    cloud = 2 * qmc.Sobol(measured.shape[1], seed=0).random(4096) - 1
    low, high = measured.min(axis=0), measured.max(axis=0)
    best, trials, reach = measured[0], np.vstack([measured, region.box.from_unit(cloud)]), 0.3
    while reach > 1e-6:
        # The region's margin is for a caller's rounding; the top must lie within the data itself.
        trials = trials[region.depth(trials) >= MARGIN - 1e-8]
        trials = np.vstack([best, trials])
        best = trials[height(trials).argmax()]
        trials, reach = (best + reach * region.box.half * cloud[:256]).clip(low, high), reach * 0.6
    return best, bool(region.depth(best[None])[0] < 1.5 * MARGIN)
