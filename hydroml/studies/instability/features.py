"""What every candidate sees: the indicators on one scale, and their running means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.base import Frozen
from hydroml.signals.soundness import LARGEST
from hydroml.studies.instability.runs import Run, Runs, folds_of

# The memories of the two running means, in horizons.
FAST, SLOW = 1 / 32, 1 / 8
# At a cold start, so many standard deviations of the first window are put down to chance.
CHANCE = 2.0
STILL = 0.01  # an indicator that never moved is given this share of its value as its scale
MOST_ROWS, USUALLY_CHOSEN, MOST_CHOSEN = 4000, 6, 8


class Scaling(Frozen):
    """Levels as logarithms, and all in standard deviations from calm running."""

    @classmethod
    def of(cls, runs: Sequence[Run], levels: Mask) -> Self:
        x, left = np.vstack([run.values for run in runs]), np.concatenate([run.left for run in runs])
        seen = np.vstack([x, *(run.later for run in runs if run.later is not None)])
        for rows in x, seen:
            rows[:, levels] = np.log(rows[:, levels])
        centre = np.median(x[left >= min(1, np.median(left.clip(max=2)))], axis=0)
        still = STILL * np.where(levels | (centre == 0), 1, np.abs(centre))
        spread = x[left > 0].std(axis=0)
        scale = np.where(spread > 1e-9 * still, spread, still)
        z, seen = (x - centre) / scale, (seen - centre) / scale
        low, high = z.min(axis=0), z.max(axis=0)
        margin = 1 + (high - low) / 4
        # A tenth of the lowest level is a sensor that has come off; less, for one that dips by chance.
        floor = np.exp(np.where(levels, centre + 3 * np.minimum(low, 0) * scale, 0)) / 10
        values, axes = np.linalg.eigh(seen.T @ seen / len(seen))
        whitening = axes / np.sqrt(values + 0.1)
        return cls(
            logged=levels,
            floor=np.where(levels, floor, -LARGEST),
            largest=LARGEST,
            centre=centre,
            scale=scale,
            low=low,
            high=high,
            lowest=seen.min(axis=0) - margin,
            highest=seen.max(axis=0) + margin,
            whitening=whitening,
            radius=4 * max(((seen @ whitening) ** 2).sum(axis=1).max(), 4.0),
        )

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The rows, held to the range of the training; whether each is sound; and whether it is in domain."""
        alive = (values > self.floor) & (values < self.largest)
        values = torch.where(alive, values, self.largest)
        logs = torch.where(self.logged > 0, values, self.largest).log()
        z = (torch.where(self.logged > 0, logs, values) - self.centre) / self.scale
        within = ((z < self.lowest) | (z > self.highest)).double().sum(1) < 1
        near = (z @ self.whitening).square().sum(1) <= self.radius
        return z.maximum(self.low).minimum(self.high), (~alive).double().sum(1) < 1, within & near

    def plain(self, z: Tensor) -> Tensor:
        """Back in the indicators' own units."""
        x = z * self.scale + self.centre
        return torch.where(self.logged > 0, (x * self.logged).exp(), x)


def weights_of(data: Runs) -> Array:
    """Of the newest window, in the fast and the slow mean."""
    return 1 - np.exp(-data.hop / (np.array([FAST, SLOW]) * data.runs[0].horizon))


def running_mean(z: Array, run: Run, weight: float) -> Array:
    keep, first = 1 - weight, z - z.clip(-CHANCE, CHANCE)
    return np.concatenate(
        [lfilter([weight], [1, -keep], z[part], 0, keep * first[part][:1])[0] for part in run.parts]
    )


def features_of(run: Run, scaling: Scaling, weights: Array) -> Array:
    """[windows, 3, indicators]: each window's own, the fast mean and the slow mean."""
    z = scaling(torch.from_numpy(run.values))[0].numpy()
    return np.stack([z, *(running_mean(z, run, weight) for weight in weights)], axis=1)


def agreement(x: Array, target: Array) -> Array:
    """The correlation of each column with the target, but for a common factor."""
    return (target - target.mean()) @ (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-9)


def _evenly(rows: Indices, most: int) -> Indices:
    """Up to `most` evenly spaced rows. Unlike `cells.evenly`, it rounds their positions down."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.intp)]


@dataclass(frozen=True)
class TrainingRuns:
    """Some runs to learn from, end to end. All that is learned or chosen comes from them alone."""

    data: Runs
    runs: Sequence[Run]

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.runs, self.data.levels)

    @cached_property
    def features(self) -> Array:
        return np.concatenate([features_of(run, self.scaling, weights_of(self.data)) for run in self.runs])

    @cached_property
    def target(self) -> Array:
        return np.concatenate([run.target for run in self.runs])

    @cached_property
    def owner(self) -> Indices:
        """The run of each row."""
        return np.repeat(np.arange(len(self.runs)), [len(run.time) for run in self.runs])

    def rows(self, most: int = MOST_ROWS, among: Mask | bool = True) -> Indices:
        """Half a window apart or more, with hours of calm thinned so that they do not drown the onsets."""
        apart = max(1, min(self.data.overlap // 2, int(np.sum(self.target > 0)) // 50))
        rising, calm = (np.flatnonzero(among & kind)[::apart] for kind in (self.target > 0, self.target == 0))
        rising = _evenly(rising, max(most // 3, most - len(calm)))
        return np.sort(np.concatenate([rising, _evenly(calm, min(most - len(rising), 4 * len(rising) + 50))]))

    def inner_folds(self, count: int) -> Indices:
        """Of each row: whole runs, or blocks of time where only one run has an onset."""
        if (unstable := sum(run.onset is not None for run in self.runs)) > 1:
            return folds_of(self.runs, min(count, unstable))[self.owner]
        block = max(1, int(np.sum(self.target > 0)) // (2 * count))
        return np.arange(len(self.owner)) // block % count

    def shifts(self, count: int, seed: int) -> Array:
        """[count, indicators]: random offsets like those between calm runs, to add to what is learned."""
        calm = [self.features[(self.owner == k) & (self.target == 0), 0] for k in range(len(self.runs))]
        centres = [np.median(z, axis=0) for z in calm if len(z)]
        spread = np.std(centres, axis=0) if centres else 0.0
        return spread * np.random.default_rng(seed).normal(size=(count, len(self.data.names)))

    @cached_property
    def chosen(self) -> list[int]:
        """Indicators, added one by one while a linear fit of their slow means gains on held-out runs.

        With few runs, a network that saw them all would tell the runs apart by their gains and offsets.
        Those that follow the index well by themselves are added, since several sensors average their gains.
        """
        rows = self.rows()
        x, y = np.column_stack([self.features[rows, 2], np.ones(len(rows))]), self.target[rows]
        folds = self.inner_folds(5)[rows]
        sums = [(x[folds != k].T @ x[folds != k], x[folds != k].T @ y[folds != k]) for k in np.unique(folds)]
        grams, moments = map(np.array, zip(*sums, strict=True))
        place = np.unique(folds, return_inverse=True)[1]

        def error(columns: list[int]) -> float:
            used = [*columns, -1]
            gram = grams[:, used][:, :, used] + 1e-3 * len(rows) * np.eye(len(used))
            slopes = np.linalg.solve(gram, moments[:, used, None])[place, :, 0]
            return float(np.mean(((x[:, used] * slopes).sum(axis=1).clip(0, 1) - y) ** 2))

        chosen: list[int] = []
        lowest = np.inf
        while len(chosen) < min(MOST_CHOSEN, x.shape[1] - 1):
            errors = {k: error([*chosen, k]) for k in range(x.shape[1] - 1) if k not in chosen}
            best = min(errors, key=errors.__getitem__)
            if errors[best] > 0.9 * lowest:
                break
            chosen, lowest = [*chosen, best], errors[best]
        alone = np.abs(agreement(x[:, :-1], y))
        echoes = [k for k in np.argsort(-alone).tolist() if k not in chosen and alone[k] >= alone.max() / 2]
        return chosen + echoes[: max(0, USUALLY_CHOSEN - len(chosen))]
