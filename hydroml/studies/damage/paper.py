"""The comparison of indicator sets by Zhao et al.: leave-one-out within one life, at each measuring point.

Each sample's neighbours are in the training rows, so this is interpolation. It ranks the sets and the
points, and says nothing of how well another machine would be predicted.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array, Indices
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.reduction.factors import Factors
from hydroml.learners.training import levenberg
from hydroml.selection.parallel import side_by_side
from hydroml.studies.damage.config import DamageConfig
from hydroml.studies.damage.data import Histories, channel_of

CHOSEN, EVERY, SPECTRUM, HARMONICS = "chosen bands", "all bands", "whole spectrum", "harmonics"
VARIANCE = 0.95
FEWEST = 8
STOPPING = 0.15  # of the training samples, which tell when to stop
SCHEDULE = levenberg.Schedule(steps=50, goal=1e-4, patience=6)
SIZE_TRIALS = 4  # networks of each size in each fold, whose stopping samples choose the size

# From the training rows, a matrix that takes all rows to the network's inputs.
Reduction = Callable[[Array], Array]


def by_factors(x: Array, count: int | None = None, shortest: float = 0.5) -> Array:
    varies = np.ptp(x, axis=0).any()
    return np.eye(x.shape[1])[:, Factors.of(x, count).kept(shortest) if varies else slice(1)]


def by_components(x: Array) -> Array:
    """The principal axes that hold 95 % of the variance, from the Gram matrix of the few rows."""
    centred = x - x.mean(axis=0)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    count = np.searchsorted(np.cumsum(values[::-1]), VARIANCE * values.sum()) + 1
    return centred.T @ vectors[:, ::-1][:, :count]


def _unreduced(x: Array) -> Array:
    return np.eye(x.shape[1])


def _inputs(x: Array, reduce: Reduction) -> Tensor:
    """[folds, samples, inputs] within [-1, 1], each reduced and scaled without the fold's own sample."""
    parts = []
    for fold in range(len(x)):
        reduced = x @ reduce(np.delete(x, fold, axis=0))
        seen = np.delete(reduced, fold, axis=0)
        low, high = seen.min(axis=0), seen.max(axis=0)
        parts.append((2 * reduced - low - high) / np.where(high > low, high - low, np.inf))
    # A column of zeros gives a network nothing, so folds of fewer inputs can train with the others.
    inputs = torch.zeros(len(x), len(x), max(part.shape[1] for part in parts), dtype=torch.float64)
    for fold, part in enumerate(parts):
        inputs[fold, :, : part.shape[1]] = torch.from_numpy(part)
    return inputs


def _trials(
    inputs: Tensor, y: Tensor, folds: Tensor, neurons: int, count: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """[folds, count]: each network's answer for the sample left out, and its error on those that stop it."""
    folds, (_, samples, width) = folds.repeat_interleave(count), inputs.shape
    others = torch.arange(samples - 1) + (torch.arange(samples - 1) >= folds[:, None])
    order = torch.rand(others.shape, generator=generator).argsort(1)
    use = order >= max(1, round(STOPPING * (samples - 1)))
    weights = levenberg.random_weights(len(folds), width, neurons, generator)
    trained = levenberg.train(inputs[folds[:, None], others], y[others], weights, SCHEDULE, use)
    hidden, output = levenberg.split(trained.weights, width)
    activation = ((hidden[:, :, :-1] * inputs[folds, folds][:, None]).sum(2) + hidden[:, :, -1]).tanh()
    answers = (output[:, 0, :-1] * activation).sum(1) + output[:, 0, -1]
    return answers.view(-1, count), trained.held_out_error.view(-1, count)


def leave_one_out(
    x: Array, adi: Array, reduce: Reduction, neurons: Sequence[int], trials: int, seed: int
) -> Array:
    """The RMSE of each trial. Each fold chooses its own inputs and its own size of network."""
    generator, folds = torch.Generator().manual_seed(seed), torch.arange(len(x))
    inputs, y = _inputs(x, reduce), torch.from_numpy(2 * adi - 1)
    best = torch.zeros(len(x))
    if len(neurons) > 1:
        errors = [_trials(inputs, y, folds, size, SIZE_TRIALS, generator)[1].mean(1) for size in neurons]
        best = torch.stack(errors).argmin(0)
    answers = torch.empty(len(x), trials, dtype=torch.float64)
    for index, size in enumerate(neurons):
        if len(own := folds[best == index]):
            answers[own] = _trials(inputs, y, own, size, trials, generator)[0]
    return ((answers - y[:, None]).square().mean(0).sqrt() / 2).numpy()


@dataclass(frozen=True)
class Compared:
    machine: str
    samples: int  # at the point that has most
    errors: Mapping[str, Mapping[str, Array]]  # for each point and set, of each trial

    @property
    def sets(self) -> list[str]:
        return list(next(iter(self.errors.values())))

    def mean(self, name: str) -> float:
        return float(np.mean([sets[name] for sets in self.errors.values()]))


def _points(data: Histories, life: Indices, most: int) -> Iterator[tuple[str, str, Indices]]:
    """A measuring point is a channel at one value of the column `point`."""
    for channel in dict.fromkeys(map(channel_of, data.names)):
        for point in sorted(set(data.values["point"][life])):
            rows = life[data.values["point"][life] == point]
            rows = rows[evenly(len(rows), most)]
            if len(rows) >= FEWEST:
                yield " ".join(filter(None, [channel, point])) or "all indicators", channel, rows


def compare(config: DamageConfig, data: Histories) -> Compared | None:
    """On the life with the most samples, unless the study file names one."""
    options, lives = config.comparison, data.machines(data.failed)
    machine = options.machine or max(lives, key=lambda name: len(lives[name]))
    points = list(_points(data, lives[machine], options.samples))
    if not points or not options.trials:
        return None
    choice = partial(by_factors, count=config.factors.count, shortest=config.factors.shortest_loading)
    jobs = {}
    for title, channel, rows in points:
        bands = data.matrix(name for name in data.names if channel_of(name) == channel)[rows]
        sets: dict[str, tuple[Array, Reduction]] = {CHOSEN: (bands, choice), EVERY: (bands, _unreduced)}
        if views := data.spectra:
            at = list(views.axis.channels).index(channel)
            rivals = {SPECTRUM: views.lines[rows, at], HARMONICS: views.harmonics[rows, at]}
            sets |= {name: (levels, by_components) for name, levels in rivals.items() if levels.size}
        for name, (x, reduce) in sets.items():
            arguments = x, data.adi[rows], reduce, options.neurons, options.trials, config.seed
            jobs[title, name] = partial(leave_one_out, *arguments)
    errors: dict[str, dict[str, Array]] = {}
    for (title, name), own in zip(jobs, side_by_side(list(jobs.values()), "Comparing sets"), strict=True):
        errors.setdefault(title, {})[name] = own
    return Compared(machine, max(len(rows) for _, _, rows in points), errors)
