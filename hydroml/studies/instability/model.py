"""The exported model: from one window and the `history` to the index, the alarm and the next `history`."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.base import Frozen, TrainingHistory
from hydroml.signals.indicators import Plan
from hydroml.signals.modules import Indicators, Soundness
from hydroml.signals.soundness import LARGEST
from hydroml.studies.instability.features import CHANCE, Scaling, features_of, weights_of
from hydroml.studies.instability.runs import Run, Runs

AVERAGED = 5  # the paper's moving average
PIECE = 1 << 20  # samples that the reference transforms at once


class IndexModel(Frozen):
    """A candidate: from features [n, 3, indicators] and a state [n, memory] to a score and the next state."""

    memory = 1

    def forward(self, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.along(features), state

    def along(self, features: Tensor) -> Tensor:
        """The scores of consecutive windows, from a cold start."""
        raise NotImplementedError


def averaged(scores: Array, run: Run) -> Array:
    """The index along a run. At a cold start, the first score stands for the earlier ones."""
    rows = np.arange(len(scores))[:, None] - np.arange(AVERAGED)
    return scores.clip(0, 1)[np.maximum(rows, np.searchsorted(run.stretch, run.stretch)[:, None])].mean(
        axis=1
    )


@dataclass(frozen=True)
class FittedIndex:
    """What a candidate has learned from some runs."""

    scaling: Scaling
    weights: Array
    index_model: IndexModel
    chosen: Mapping[str, Any] = field(default_factory=dict)  # by itself, such as its indicators
    learner: Any = None  # of a sequence model

    @property
    def history_(self) -> TrainingHistory | None:
        return self.learner.history_ if self.learner else None

    def along(self, run: Run) -> Array:
        """What a `WarningModel` gives window by window, for a whole run at once."""
        features = torch.from_numpy(features_of(run, self.scaling, self.weights))
        return averaged(
            torch.cat([self.index_model.along(features[part]) for part in run.parts]).numpy(), run
        )

    def described(self) -> dict[str, Any]:
        return {**(self.learner.described() if self.learner else {}), **self.chosen}

    def to_torch(self) -> IndexModel:
        if self.learner:
            self.learner.to_torch()  # a user's module becomes a graph inside `index_model`
        return self.index_model


class WarningModel(Frozen):
    """`history` holds the model's mark, a count of unsound windows, the alarm, the last scores, the two
    means and the model's state. One without the mark, such as zeros or another version's, is a cold start.

    One bad sample spoils as many windows as overlap, and the last answer is held through them. A longer
    fault fails safe: the index is 1, the alarm is on, and nothing is remembered.

    `room` is the longest state of the study's candidates. So `history` keeps its length when another one
    wins a retraining, and the callers' buffers still fit.
    """

    def __init__(
        self,
        data: Runs,
        scaling: Scaling,
        index_model: IndexModel,
        threshold: float,
        release: float,
        room: int = 0,
    ) -> None:
        numbers = [*scaling.state_dict().values(), *index_model.state_dict().values()]
        digest = zlib.crc32(b"".join(values.numpy().tobytes() for values in numbers))
        super().__init__(
            mark=1 + digest % 2**20 / 2**20,  # exact in single precision too
            weights=weights_of(data)[:, None],
            on=threshold,
            off=release,
            horizon=data.runs[0].horizon,
            bridged=data.overlap,
            largest=LARGEST,
            zero=0.0,
            one=1.0,
        )
        self.scaling, self.index_model = scaling, index_model
        self.spare = max(room - index_model.memory, 0)
        self.sizes = [1, 1, 1, AVERAGED, 2 * len(scaling.centre), index_model.memory + self.spare]

    def forward(self, values: Tensor, whole: Tensor, history: Tensor) -> tuple[Tensor, ...]:
        z, alive, inside = self.scaling(values)
        sound = whole & alive
        finite = (history.abs() < self.largest).double().amin(1, keepdim=True) > 0
        warm = finite & ((history[:, :1] - self.mark).abs() < 2**-22)
        history = torch.where(warm, history, self.zero)
        _, unsound, alarm, scores, means, state = history.split(self.sizes, 1)
        z = z[:, None]
        means = torch.where(warm[:, None], means.unflatten(1, (2, -1)), z - z.clamp(-CHANCE, CHANCE))
        means = means + self.weights * (z - means)
        score, own = self.index_model(torch.cat([z, means], 1), state[:, : self.index_model.memory])
        state = torch.cat([own, state[:, self.index_model.memory :]], 1) if self.spare else own
        score = score.maximum(self.zero).minimum(self.one)[:, None]
        latest = torch.cat([torch.where(warm, scores[:, 1:], score), score], 1)
        judged = sound[:, None] | (warm & (unsound < self.bridged))
        aui = torch.where(judged, torch.where(sound[:, None], latest, scores), self.one).mean(1)
        alarm = aui >= torch.where(alarm[:, 0] > 0, self.off, self.on)
        none = unsound - unsound  # the tracer would give `zeros_like` the rows of its example
        moved = torch.cat(
            [none + self.mark, none, alarm.double()[:, None], latest, means.flatten(1), state], 1
        )
        held = torch.cat([history[:, :1], unsound + 1, history[:, 2:]], 1)
        history = torch.where(judged, torch.where(sound[:, None], moved, held), self.zero)
        left = self.one - aui
        return aui, 100 * left, self.horizon * left, alarm, history, sound & inside

    def answer(self, values: Array, whole: np.ndarray, history: Array) -> list[np.ndarray]:
        return [output.numpy() for output in self(*map(torch.from_numpy, (values, whole, history)))]

    def histories(self, values: Array) -> Array:
        """The one before each of these windows, were they to follow one another."""
        found = [np.zeros((1, sum(self.sizes)))]
        for row in values[:-1]:
            found.append(self.answer(row[None], np.ones(1, dtype=bool), found[-1])[4])
        return np.vstack(found)


class FromIndicators(nn.Module):
    def __init__(self, warning: WarningModel) -> None:
        super().__init__()
        self.warning = warning

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return self.warning(torch.stack(inputs[:-1], 1), inputs[0].abs() < self.warning.largest, inputs[-1])

    def reference(self, *inputs: Array) -> list[np.ndarray]:
        return self.warning.answer(np.column_stack(inputs[:-1]), np.ones(len(inputs[0]), bool), inputs[-1])


class FromWaveform(nn.Module):
    def __init__(self, warning: WarningModel, plan: Plan) -> None:
        super().__init__()
        self.warning, self.plan = warning, plan
        self.indicators, self.soundness = Indicators(plan), Soundness(plan)

    def forward(self, waveform: Tensor, history: Tensor) -> tuple[Tensor, ...]:
        return self.warning(self.indicators(waveform), self.soundness(waveform), history)

    def reference(self, waveform: Array, history: Array) -> list[np.ndarray]:
        """With the indicators as the training took them."""
        pieces = np.array_split(waveform, min(len(waveform), waveform.size // PIECE + 1))
        values = np.concatenate([self.plan.measure(piece) for piece in pieces])
        return self.warning.answer(values, np.concatenate([self.plan.sound(p) for p in pieces]), history)
