"""How much an interval must widen between points that lie far apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.calibration.region import Region
from hydroml.learners.base import Box, Frozen
from hydroml.learners.regression.radial import spread_out, squared_distances

CENTRES, PROBES = 256, 4096
# Up to this many times as far from the data as held-out points lay, their errors still hold.
TRUSTED = 1.5


@dataclass(frozen=True)
class Gaps:
    """Held-out errors say nothing of a place that is much farther from the data than any held-out point was.

    There the true surface can differ from the fit, by an amount that grows with the square of the distance.
    Midway between the two ends of an input's range it is taken as half the range of the values.
    """

    box: Box
    centres: Array
    reach: float

    @classmethod
    def of(cls, points: Array, folds: Indices, region: Region) -> Self | None:
        """None if the valid region has no such place."""
        box = Box.around(points)
        u, apart = box.to_unit(points), np.empty(len(points))
        for fold in np.unique(folds):
            apart[folds == fold] = KDTree(u[folds != fold]).query(u[folds == fold])[0]
        centres = u[spread_out(u, CENTRES)]
        reach = max(TRUSTED * float(np.quantile(apart, 0.9)), float(KDTree(centres).query(u)[0].max()))
        probes = 2 * qmc.Sobol(u.shape[1], seed=0).random(PROBES) - 1
        inside = probes[region.contains(box.from_unit(probes))]
        return cls(box, centres, reach) if KDTree(u).query(inside)[0].max(initial=0) > reach else None

    def share(self, points: Array) -> Array:
        """What to add to the half-width, as a share of the range of the values."""
        distance = KDTree(self.centres).query(self.box.to_unit(points))[0]
        return np.maximum(distance**2 - self.reach**2, 0) / 2

    def to_torch(self) -> nn.Module:
        return _Share(
            centre=self.box.centre, half_range=self.box.half, columns=self.centres.T, reach=self.reach**2
        )


class _Share(Frozen):
    def forward(self, points: Tensor) -> Tensor:
        squared = squared_distances((points - self.centre) / self.half_range, self.columns)
        return (squared.amin(1) - self.reach).clamp(min=0) / 2
