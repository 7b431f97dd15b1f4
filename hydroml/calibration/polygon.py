"""A torch module that tells whether points lie inside polygons, which need not be convex."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from torch import Tensor

from hydroml.arrays import Array
from hydroml.learners.base import Box, Frozen

# A point on an edge is inside, whichever way it was rounded.
EDGE = 1e-9


class Polygons(Frozen):
    @classmethod
    def through(cls, outlines: Sequence[Array]) -> Self:
        """The corners [k, 2] of each are in order round it, either way. No outline crosses itself."""
        most = max(map(len, outlines))
        # An edge of no length changes nothing.
        corners = np.stack([np.pad(own, [(0, most - len(own)), (0, 0)], "edge") for own in outlines], axis=1)
        box = Box.around(corners)
        start = box.to_unit(corners).T  # [2, polygons, corners]
        end = np.roll(start, -1, axis=2)
        step = end - start
        squared = (step**2).sum(axis=0)
        return cls(
            centre=box.centre.T[..., None],
            half_range=box.half.T[..., None],
            start=start,
            start_y=start[1],
            end_y=end[1],
            step=step,
            inverse_step=step / np.where(squared > 0, squared, 1),
            normal=[-step[1], step[0]],
            edge=EDGE,
        )

    def forward(self, points: Tensor) -> Tensor:
        """From a point for each polygon, [n, 2, polygons], to its distance from that outline, [n, polygons].

        The distance is negative outside, and 2 is the polygon's extent.
        """
        u = (points[..., None] - self.centre) / self.half_range
        offset, y = u - self.start, u[:, 1]
        along = (offset * self.inverse_step).sum(1, keepdim=True).clip(0, 1)
        distance = (offset - along * self.step).square().sum(1).amin(2).sqrt()
        # The winding number: edges that pass on the right going up, less those going down.
        passing = (self.start_y <= y).double() - (self.end_y <= y).double()
        on_right = passing * (offset * self.normal).sum(1) > 0
        winding = (passing * on_right.double()).sum(2).abs()
        return distance * (2 * winding - 1) + self.edge
