"""Detectors that learn healthy rows, and score how far another row is from them.

Each is a float64 module from rows [n, inputs] to a score [n] and each input's part in it [n, inputs].
A score is a distance: it doubles when a large deviation does. Those in `windowed.py` also use earlier rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.stats import chi2, norm
from torch import Tensor

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.base import CHUNK, Estimator, Frozen
from hydroml.learners.reduction.components import PrincipalComponents
from hydroml.learners.reduction.som import Nearest, SelfOrganisingMap, nearest
from hydroml.learners.sequence.windows import Windows, pieces

# The smallest tolerance, as a share of an input's spread. It avoids dividing by zero for a constant input.
FINEST = 0.003


@dataclass(frozen=True)
class Healthy:
    """The rows to learn from, in order of time."""

    rows: Array
    groups: Indices
    slack: Array  # for each input, an extra standard deviation that allows for drift
    parts: Indices | None = None  # numbers the stretches between gaps in time; None if there is no gap

    @cached_property
    def stretch(self) -> Indices:
        return np.zeros(len(self.rows), dtype=np.intp) if self.parts is None else self.parts

    def take(self, kept: Mask) -> Self:
        """Rows that are left out become a gap, so that no window joins the rows either side of them."""
        return type(self)(
            self.rows[kept], self.groups[kept], self.slack, (self.stretch + np.cumsum(~kept))[kept]
        )

    @cached_property
    def centre(self) -> Array:
        return self.rows.mean(axis=0)

    @cached_property
    def scale(self) -> Array:
        return np.hypot(self.rows.std(axis=0), self.slack).clip(FINEST)

    @cached_property
    def z(self) -> Array:
        """The standardised rows. An input with much slack is small here, and so hardly affects a model."""
        return (self.rows - self.centre) / self.scale

    @cached_property
    def components(self) -> int:
        """How many principal components Kaiser's rule keeps."""
        return PrincipalComponents(standardise=False).fit(self.z).count_

    def tolerance(self, residuals: Array) -> Array:
        """What each input's residual in `z` is measured against."""
        return np.sqrt(np.mean(residuals**2, axis=0) + (self.slack / self.scale) ** 2).clip(FINEST)


class Detector(Frozen):
    window = 1  # the rows that it looks at, the judged one included

    def over(self, values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """Judges the last row of each window. The arguments are those of `Windows`."""
        return self(values[:, -1])

    def scores(self, rows: Array) -> Array:
        """The score of each row, without the rows before it."""
        with torch.no_grad():
            return torch.cat([self(part)[0] for part in torch.from_numpy(rows).split(CHUNK)]).numpy()

    def scores_at(self, log: Healthy, ends: Indices, shifts: tuple[Array, Indices] | None = None) -> Array:
        """Of the rows `ends`, each after the rows before it. `shifts` is as for `Windows.shifted`."""
        found = []
        for part in pieces(len(ends), self.window * log.rows.shape[1]):
            windows = Windows.ending_at(ends[part], log.rows, log.stretch, self.window)
            windows = windows.shifted(shifts[0][part], shifts[1][part]) if shifts else windows
            with torch.no_grad():
                found.append(self.over(torch.from_numpy(windows.values), torch.from_numpy(windows.seen))[0])
        return torch.cat(found).numpy()


def _spread(rows: Array) -> Array:
    """The standard deviation, widened for an input whose long tails would take all the false alarms."""
    tail = np.quantile(np.abs(rows - rows.mean(axis=0)), 0.99, axis=0) / norm.ppf(0.995)
    return np.maximum(rows.std(axis=0), tail)


class InputLimits(Detector):
    """The largest deviation of any one input, in standard deviations, from the group that fits best."""

    def __init__(self, healthy: Healthy) -> None:
        members = [healthy.rows[healthy.groups == group] for group in np.unique(healthy.groups)]
        super().__init__(
            centres=[rows.mean(axis=0) for rows in members],
            spreads=[np.hypot(_spread(rows), healthy.slack).clip(FINEST) for rows in members],
        )

    def deviations(self, rows: Tensor) -> Tensor:
        group = ((rows[:, None] - self.centres) / self.spreads).abs().amax(dim=2).argmin(dim=1)
        return (rows - self.centres[group]) / self.spreads[group]

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        deviations = self.deviations(rows)
        return deviations.abs().amax(dim=1), deviations.square()


class T2AndQ(Detector):
    """Hotelling's T² in the kept components plus the residual Q outside them, each over its 99 % limit.

    An input's part is by how much the sum would fall if that input alone were corrected. Unlike a plain
    residual, that does not smear one sensor's fault over those that move with it.
    """

    def __init__(self, healthy: Healthy, components: int | None = None) -> None:
        inputs = healthy.z.shape[1]
        pca = PrincipalComponents(components, standardise=False).fit(healthy.z)
        kept = min(pca.count_, inputs - 1)
        axes = pca.axes_[:, :kept]
        variances = pca.eigenvalues_[:kept] + (healthy.slack / healthy.scale) ** 2 @ axes**2
        outside = np.eye(inputs) - axes @ axes.T
        outside /= healthy.tolerance(healthy.z @ outside)
        q_limit = max(np.quantile(((healthy.z @ outside) ** 2).sum(axis=1), 0.99), 1.0)
        root = np.hstack([axes / np.sqrt(variances * chi2.ppf(0.99, kept)), outside / np.sqrt(q_limit)])
        back = (root / np.linalg.norm(root, axis=1, keepdims=True)).T
        super().__init__(centre=healthy.centre, root=root / healthy.scale[:, None], back=back)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        terms = (rows - self.centre) @ self.root
        return terms.square().sum(dim=1).sqrt(), (terms @ self.back).square()


class MapDistance(Detector):
    """The distance to the nearest node of a map, with each input in units of its healthy residual."""

    def __init__(self, healthy: Healthy, som: SelfOrganisingMap) -> None:
        som.fit(healthy.z)
        # A node without rows lies between clusters, where the machine never was.
        nodes = som.codebook_[som.hits_ > 0]
        tolerance = healthy.tolerance(healthy.z - nodes[nearest(healthy.z, nodes)])
        super().__init__(centre=healthy.centre, scale=healthy.scale * tolerance, nodes=nodes / tolerance)
        self.nearest = Nearest(nodes / tolerance)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        points = (rows - self.centre) / self.scale
        parts = (points - self.nodes[self.nearest(points)]).square()
        return parts.sum(dim=1).sqrt(), parts


class DetectorLearner(Estimator):
    """What every candidate for an alarm does: `fit` on healthy rows, then `scores` and `to_torch`."""

    def fit(self, healthy: Healthy) -> Self:
        self.detector_ = self._detector(healthy)
        return self

    def scores(self, rows: Array) -> Array:
        return self.detector_.scores(rows)

    def to_torch(self) -> Detector:
        return self.detector_

    def _detector(self, healthy: Healthy) -> Detector:
        raise NotImplementedError


class LimitsLearner(DetectorLearner):
    def __init__(self, by_state: bool = True) -> None:
        self.by_state = by_state

    def _detector(self, healthy: Healthy) -> Detector:
        return InputLimits(healthy if self.by_state else replace(healthy, groups=0 * healthy.groups))


class T2AndQLearner(DetectorLearner):
    def __init__(self, components: int | None = None) -> None:
        self.components = components

    def _detector(self, healthy: Healthy) -> Detector:
        return T2AndQ(healthy, self.components)


class MapLearner(DetectorLearner):
    def __init__(self, columns: int = 10, rows: int = 10, radius: float = 3.0, random_state: int = 0) -> None:
        self.columns = columns
        self.rows = rows
        self.radius = radius
        self.random_state = random_state

    def _detector(self, healthy: Healthy) -> Detector:
        return MapDistance(
            healthy, SelfOrganisingMap(self.columns, self.rows, self.radius, self.random_state)
        )
