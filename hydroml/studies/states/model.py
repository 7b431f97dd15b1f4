"""A machine's states and its alarm, as numbers and as a module."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array
from hydroml.intake.dataset import Dataset
from hydroml.learners.base import Frozen, clipped
from hydroml.learners.detection.novelty import Detector
from hydroml.learners.reduction.som import Nearest
from hydroml.selection.winner import Selection, select
from hydroml.studies.states.candidates import DetectorResult, NoveltyProblem, scatter, shifted
from hydroml.studies.states.clustering import Clustering
from hydroml.studies.states.config import StatesConfig

# Inputs are held at this many standard deviations, so that no square overflows.
FARTHEST = 1e6
LADDER = 2 ** np.arange(-6, 10, 0.25)


@dataclass(frozen=True)
class StatesModel:
    clustering: Clustering
    selection: Selection[DetectorResult]

    @property
    def detector(self) -> Detector:
        return self.selection.best.fit.model.to_torch()

    @property
    def limit(self) -> float:
        return self.selection.best.limit

    @cached_property
    def reach(self) -> float:
        """The novelty up to which a row is in the domain: that of all but one healthy row in a thousand."""
        novelty = self.detector.scores(self.clustering.healthy.rows) / self.limit
        return max(float(np.quantile(novelty, 0.999, method="higher")) * (1 + 1e-5), 1.0)

    def noticed(self) -> Array:
        """The shift of each input alone, in its own unit, at which half of the rows raise an alarm."""
        healthy, steps = self.clustering.healthy, scatter(self.clustering.healthy)
        found = np.full(len(steps), np.nan)
        for size in LADDER:
            left = np.flatnonzero(np.isnan(found))
            if len(left):
                faulty = shifted(healthy.rows, size * steps, 50)[left]
                scores = self.detector.scores(faulty.reshape(-1, len(steps))).reshape(len(left), -1)
                found[left[np.median(scores, axis=1) > self.limit]] = size
        return found * steps * self.clustering.scale

    def __call__(self, *inputs: Array) -> list[np.ndarray]:
        x = np.column_stack(inputs)
        rows = self.clustering.standardised(x)
        score, parts = (part.numpy() for part in self.detector(torch.from_numpy(rows)))
        novelty, parts = score / self.limit, parts + 1e-12
        shares = parts / parts.sum(axis=1, keepdims=True)
        state, components = self.clustering.state(rows), self.clustering.pca.transform(x)
        return [state, components, novelty, novelty > 1, shares, novelty <= self.reach]


def fit_states(config: StatesConfig, data: Dataset) -> StatesModel:
    clustering = Clustering.of(config, data)
    selection = select(
        NoveltyProblem(clustering.healthy, config.false_alarm_rate, config.seed), config.lineup
    )
    # With one state, its limits are the baseline's own.
    if selection.winner != "state-limits" or clustering.count > 1:
        selection.warn_if_weak()
    return StatesModel(clustering, selection)


class StatesModule(Frozen):
    def __init__(self, fitted: StatesModel) -> None:
        clustering, used = fitted.clustering, fitted.clustering.node_states > 0
        super().__init__(
            centre=clustering.pca.mean_,
            scale=clustering.scale,
            low=clustering.pca.mean_ - FARTHEST * clustering.scale,
            high=clustering.pca.mean_ + FARTHEST * clustering.scale,
            map_centre=clustering.healthy.centre,
            map_scale=clustering.healthy.scale,
            limit=fitted.limit,
            reach=fitted.reach,
            tiny=1e-12,
        )
        self.register_buffer("states", torch.from_numpy(clustering.node_states[used].astype(np.int64)))
        self.components, self.detector = clustering.pca.to_torch(), fitted.detector
        self.nearest = Nearest(clustering.som.codebook_[used])

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        x = clipped(torch.stack(inputs, dim=1), self.low, self.high)
        rows = (x - self.centre) / self.scale
        score, parts = self.detector(rows)
        # A runtime's maximum may pass over a NaN. A sum does not, and such a row must not look healthy.
        novelty = score / self.limit + (rows - rows).sum(dim=1)
        parts = parts + self.tiny
        return (
            self.states[self.nearest((rows - self.map_centre) / self.map_scale)],
            self.components(x),
            novelty,
            ~(novelty <= 1),
            parts / parts.sum(dim=1, keepdim=True),
            novelty <= self.reach,
        )
