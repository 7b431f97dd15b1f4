"""A machine's states and its alarm, as numbers and as a module."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array, Mask
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import usual_step
from hydroml.learners.base import Frozen, clipped
from hydroml.learners.detection.novelty import Detector
from hydroml.learners.reduction.som import Nearest
from hydroml.selection.winner import Selection, select
from hydroml.studies.logs import TIME
from hydroml.studies.states.candidates import DetectorResult, NoveltyProblem, scatter, shifted_scores
from hydroml.studies.states.clustering import Clustering
from hydroml.studies.states.config import StatesConfig
from hydroml.studies.states.history import HistoryLayout

# Inputs are held at this many standard deviations, so that no square overflows.
FARTHEST = 1e6
# The shift that an input's alarm notices is sought between these, in standard deviations within a state.
SMALLEST_SHIFT, LARGEST_SHIFT = 2.0**-6, 2.0**10
NOTICED_ROWS = 4, 12  # of each fold: with many inputs, and with few


@dataclass(frozen=True)
class StatesModel:
    clustering: Clustering
    selection: Selection[DetectorResult]
    layout: HistoryLayout | None = None  # if any candidate looks at a window

    @property
    def detector(self) -> Detector:
        return self.selection.best.fit.model.to_torch()

    @property
    def limit(self) -> float:
        return self.selection.best.limit

    @cached_property
    def reach(self) -> float:
        """The novelty up to which a row is in the domain: that of all but one healthy row in a thousand."""
        healthy = self.clustering.healthy
        novelty = self.detector.scores_at(healthy, np.arange(len(healthy.rows))) / self.limit
        return max(float(np.quantile(novelty, 0.999, method="higher")) * (1 + 1e-5), 1.0)

    def noticed(self) -> Array:
        """The lasting shift of each input alone, in its own unit, at which half of the held-out rows raise
        an alarm. NaN for an input that never raises one."""
        healthy, folds = self.clustering.healthy, self.selection.problem.split.folds
        steps, lasted = scatter(healthy), np.array([self.detector.window])
        rows = int(np.clip(300 // len(steps), *NOTICED_ROWS))

        def alarms(sizes: Array, inputs: Mask) -> Mask:
            moves = np.diag(sizes * steps)[inputs]
            scores = [
                shifted_scores(model, healthy, folds == k, moves, rows, lasted)
                for k, model in enumerate(self.selection.best.fit.by_fold)
            ]
            return np.median(np.hstack(scores), axis=1) > self.limit

        # Upwards, since a large shift may land in another state. Then three bisections refine it.
        sizes, quiet = np.full(len(steps), SMALLEST_SHIFT), np.ones(len(steps), dtype=bool)
        while quiet.any() and sizes.max() < LARGEST_SHIFT:
            sizes[quiet] *= 2
            quiet[quiet] = ~alarms(sizes, quiet)
        for factor in 2.0 ** -np.array([1 / 2, 1 / 4, 1 / 8]):
            sizes = np.where(alarms(sizes * factor, sizes > 0), sizes * factor, sizes)
        return np.where(quiet, np.nan, sizes * steps * self.clustering.scale)

    def __call__(self, *inputs: Array) -> list[np.ndarray]:
        """The model's outputs. Without a history after the inputs, each row is judged alone."""
        count, layout = len(self.clustering.scale), self.layout
        x = np.column_stack(inputs[:count])
        rows = self.clustering.standardised(x)
        if layout and len(inputs) > count:
            windows = layout.windows(x, inputs[count])
            values = torch.from_numpy(self.clustering.standardised(windows.values))
            judged, history = (
                self.detector.over(values, torch.from_numpy(windows.seen)),
                [layout.after(windows)],
            )
        else:
            judged, history = self.detector(torch.from_numpy(rows)), []
        novelty, parts = judged[0].numpy() / self.limit, judged[1].numpy() + 1e-12
        shares = parts / parts.sum(axis=1, keepdims=True)
        state, components = self.clustering.state(rows), self.clustering.pca.transform(x)
        return [state, components, novelty, novelty > 1, shares, novelty <= self.reach, *history]


def fit_states(config: StatesConfig, data: Dataset) -> StatesModel:
    clustering = Clustering.of(config, data)
    selection = select(
        NoveltyProblem(clustering.healthy, config.false_alarm_rate, config.seed), config.lineup
    )
    # With one state, its limits are the baseline's own.
    if selection.winner != "state-limits" or clustering.count > 1:
        selection.warn_if_weak()
    fitted = StatesModel(clustering, selection)
    if config.longest_window == 1:
        return fitted
    mark = HistoryLayout.mark_of({name: data.units[name] for name in config.inputs})
    step = usual_step(data.values[TIME]) if config.time else None
    return replace(fitted, layout=HistoryLayout(config.longest_window, fitted.detector.window, mark, step))


class _Recall(Frozen):
    """From a row and its history to the window's values, which of them were seen, and the next history."""

    def __init__(self, layout: HistoryLayout, low: Array, high: Array) -> None:
        ages = np.arange(layout.length)[::-1]
        super().__init__(mark=layout.mark, ages=ages, most=ages[0], low=low, high=high, zero=0.0, one=1.0)
        self.shape = layout.length, len(low)

    def forward(self, x: Tensor, history: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # A history with a NaN or an infinity in it fails this test too.
        warm = history[:, :1] + (history - history).sum(dim=1, keepdim=True) == self.mark
        count = torch.where(warm, clipped(history[:, 1:2], self.zero, self.most), self.zero)
        values, seen = torch.cat([history[:, 2:], x], dim=1).reshape(-1, *self.shape), self.ages <= count
        values = torch.where(seen[..., None], clipped(values, self.low, self.high), self.zero)
        head = [count * self.zero + self.mark, (count + self.one).minimum(self.most)]
        sound = (x - x).sum(dim=1, keepdim=True) == self.zero
        return (
            values,
            seen,
            torch.where(sound, torch.cat([*head, values[:, 1:].flatten(1)], dim=1), self.zero),
        )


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
        self.nearest, self.count = Nearest(clustering.som.codebook_[used]), len(clustering.scale)
        self.recall = fitted.layout and _Recall(fitted.layout, self.low.numpy(), self.high.numpy())

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        x = clipped(torch.stack(inputs[: self.count], dim=1), self.low, self.high)
        rows = (x - self.centre) / self.scale
        if self.recall:
            values, seen, *history = self.recall(x, inputs[-1])
            score, parts = self.detector.over((values - self.centre) / self.scale, seen)
        else:
            (score, parts), history = self.detector(rows), []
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
            *history,
        )
