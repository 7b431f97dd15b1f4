"""The region that a set of points covers: their convex hull, without its bays and large holes.

A bay is an empty part that opens to the outside, and a hole is one that points surround. Each is cut out of
the hull as a few empty balls.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.spatial import ConvexHull, Delaunay, KDTree
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from torch import Tensor, nn

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.base import CHUNK, Box, Frozen, clipped
from hydroml.learners.regression.radial import spread_out

# Lengths are on inputs scaled to [-1, 1].
MARGIN = 0.01
# An empty ball is a bay when it is this many times the usual one between points, and a hole at twice that.
BAY = 2.5
SMALLEST_BAY, SMALLEST_HOLE = 0.15, 0.35
MAX_BALLS = 200
MESH_POINTS = {2: 1500, 3: 1500}
# The model's inputs are clipped to this, so that a polynomial cannot overflow.
REACH = 1.5


@dataclass(frozen=True)
class Region:
    """Planes and balls alike are the columns of `walls`: a point u is inside if [u, |u|², 1] @ walls ≥ 0."""

    box: Box
    walls: Array

    @classmethod
    def hull(cls, points: Array, margin: float = 1e-9) -> Self:
        box = Box.around(points)
        u = box.to_unit(points)
        # Each facet is a normal and an offset, negative inside.
        facets = (
            np.array([[1.0, -1.0], [-1.0, -1.0]])
            if u.shape[1] == 1
            else ConvexHull(u, qhull_options="QJ").equations
        )
        facets = facets[np.unique(facets.round(7), axis=0, return_index=True)[1]]
        offsets = np.max([(part @ facets[:, :-1].T).max(axis=0) for part in _pieces(u)], axis=0)
        return cls(box, np.vstack([-facets[:, :-1].T, np.zeros(len(facets)), offsets + margin]))

    @classmethod
    def around(cls, points: Array) -> Self:
        hull = cls.hull(points, MARGIN)
        u = hull.box.to_unit(points)
        centres, radii, probes = _gaps(u) if u.shape[1] == 1 else _bays(u)
        if not len(radii):
            return hull
        # The mesh may be of fewer points, or of slightly moved ones. No measured point may end up outside.
        radii = KDTree(u).query(centres)[0] - MARGIN
        spread = 2 * qmc.Sobol(u.shape[1], seed=0).random(8192) - 1
        probes = np.vstack([probes, spread])
        kept = _few_that_cover(centres, radii, probes[hull.contains(hull.box.from_unit(probes))])
        centres, radii = centres[kept], radii[kept]
        balls = np.vstack([-2 * centres.T, np.ones(len(radii)), (centres**2).sum(axis=1) - radii**2])
        return cls(hull.box, np.hstack([hull.walls, balls / (2 * radii)]))

    def depth(self, points: Array) -> Array:
        """About the distance to the edge, where 2 is an input's whole range. Negative outside."""
        u = self.box.to_unit(points).clip(-REACH, REACH)
        lifted = np.column_stack([u, (u**2).sum(axis=1), np.ones(len(u))])
        return np.concatenate([(part @ self.walls).min(axis=1) for part in _pieces(lifted)])

    def contains(self, points: Array) -> Mask:
        return self.depth(points) >= 0

    def held(self, points: Array) -> Array:
        return points.clip(self.box.from_unit(np.array(-REACH)), self.box.from_unit(np.array(REACH)))

    def to_torch(self) -> nn.Module:
        """From points [n, d] to the points clipped to REACH, and whether each is inside."""
        low, high = self.box.from_unit(np.array(-REACH)), self.box.from_unit(np.array(REACH))
        return _RegionModule(
            low=low, high=high, centre=self.box.centre, half_range=self.box.half, walls=self.walls
        )


class _RegionModule(Frozen):
    def forward(self, points: Tensor) -> tuple[Tensor, Tensor]:
        # Comparisons and sums let a NaN through as NaN and "outside"; a runtime's min and max may not.
        held = clipped(points, self.low, self.high)
        u = (held - self.centre) / self.half_range
        depth = torch.cat([u, u.square().sum(1, keepdim=True)], dim=1) @ self.walls[:-1] + self.walls[-1]
        return held, (depth.abs() - depth).sum(1) <= 0


def _pieces(rows: Array) -> list[Array]:
    return np.array_split(rows, len(rows) // CHUNK + 1)


def _gaps(u: Array) -> tuple[Array, Array, Array]:
    values = np.unique(u)
    radii = np.diff(values) / 2
    wide = radii > max(2 * BAY * np.quantile(radii, 0.75, method="lower"), SMALLEST_BAY)
    centres = (values[:-1] + radii)[wide, None]
    return centres, radii[wide], centres


def _bays(u: Array) -> tuple[Array, Array, Array]:
    """The centres and radii of the large empty balls, and a point in the simplex of each."""
    inputs = u.shape[1]
    nodes = u[spread_out(u, MESH_POINTS.get(inputs, 600))]
    if len(nodes) <= inputs + 2:
        return np.empty((0, inputs)), np.empty(0), np.empty((0, inputs))
    mesh = Delaunay(nodes, qhull_options="QJ Qbb")
    lift = mesh.equations[:, inputs] * mesh.paraboloid_scale
    centres = -mesh.equations[:, :inputs] / (2 * np.minimum(lift, -1e-12))[:, None]
    radii = np.linalg.norm(centres - nodes[mesh.simplices[:, 0]], axis=1)
    # The typical radius is taken for each point first: the many flat simplices on the hull have huge balls.
    usual = _typical(radii, mesh.simplices, len(nodes))
    near = np.median(usual[mesh.simplices], axis=1)
    spacing = np.maximum(np.quantile(usual, 0.75), np.minimum(near, 2 * np.quantile(usual, 0.75)))
    wide = radii > np.maximum(BAY * spacing, SMALLEST_BAY)
    empty = np.append(radii > np.maximum(2 * BAY * spacing, SMALLEST_HOLE), True)  # the last is the outside
    while (grown := wide & ~empty[:-1] & empty[mesh.neighbors].any(axis=1)).any():
        empty[:-1] |= grown
    chosen = empty[:-1] & (radii < 1e4)
    return centres[chosen], radii[chosen], nodes[mesh.simplices[chosen]].mean(axis=1)


def _typical(radii: Array, simplices: Indices, count: int) -> Array:
    """The median radius among the simplices at each node."""
    nodes, values = simplices.ravel(), np.repeat(radii, simplices.shape[1])
    order = np.lexsort((values, nodes))
    sizes = np.bincount(nodes, minlength=count)
    return values[order][np.minimum(np.cumsum(sizes) - sizes + (sizes - 1) // 2, len(values) - 1)]


def _few_that_cover(centres: Array, radii: Array, probes: Array) -> Indices:
    covers = np.hstack([cdist(centres, part) < radii[:, None] for part in _pieces(probes)])
    gains = covers.sum(axis=1)
    left = np.ones(len(probes), dtype=bool)
    kept: list[int] = []
    while len(kept) < MAX_BALLS and gains.max() > 0:
        kept.append(int(gains.argmax()))
        taken = left & covers[kept[-1]]
        gains -= covers[:, taken].sum(axis=1)
        left &= ~taken
    return np.array(kept, dtype=np.intp)
