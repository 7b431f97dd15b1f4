"""The exported model: from indicators, a spectrum or a waveform to the ADI and the remaining life."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.calibration.intervals import PredictionInterval
from hydroml.learners.base import Frozen, Wrapper
from hydroml.learners.regression.radial import spread_out
from hydroml.signals import modules
from hydroml.signals.indicators import Plan
from hydroml.signals.soundness import LARGEST
from hydroml.signals.spectra import NOISE_BANDWIDTH, amplitude_spectrum
from hydroml.studies.damage.age import WAYS, AgeAsInput, blended
from hydroml.studies.damage.config import EXPONENT
from hydroml.studies.damage.lifetime import LONGEST, Prognosis
from hydroml.studies.damage.scale import REACH, Scale, evaluated
from hydroml.studies.damage.spectra import BINS, pooled

ANCHORS = 256
# The domain reaches this many times as far from the data as a held-out machine usually lay.
LEEWAY = 1.5
# An age is in the domain up to this many times the oldest that was seen.
OLDEST = 2.0


@dataclass(frozen=True)
class AdiRegressor(Wrapper):
    """A fitted candidate: from a row of levels to the ADI."""

    name: str
    scale: Scale
    columns: Indices
    learner: Any  # with `predict` and `to_torch`

    def predict(self, x: Array) -> Array:
        return self.learner.predict(evaluated(self.scale, x)[:, self.columns]).clip(0, 1)


class Domain(Frozen):
    """Near some training sample, and with no single input far beyond its range."""

    def __init__(self, x: Array, groups: Indices) -> None:
        scale = Scale(x)
        z = evaluated(scale, x)
        chosen = spread_out(z, ANCHORS)
        squares = cdist(z, z[chosen], "sqeuclidean")
        unseen = np.where(groups[:, None] == groups[chosen], np.inf, squares).min(axis=1)
        usual = np.quantile(unseen[np.isfinite(unseen)], 0.9) if np.isfinite(unseen).any() else 0
        margin = np.maximum(np.ptp(z, axis=0) / 2, 1)
        super().__init__(
            anchors=-2 * z[chosen].T,
            lengths=(z[chosen] ** 2).sum(axis=1),
            limit=LEEWAY**2 * max(usual, squares.min(axis=1).max(), 1e-6),
            low=np.maximum(z.min(axis=0) - margin, 1 - REACH),
            high=np.minimum(z.max(axis=0) + margin, REACH - 1),
        )
        self.scale = scale

    def forward(self, x: Tensor) -> Tensor:
        z = self.scale(x)
        nearest = (z @ self.anchors + self.lengths).amin(1) + z.square().sum(1)
        return (nearest <= self.limit) & (((z < self.low) | (z > self.high)).double().sum(1) < 1)


class LifeEstimate(Frozen):
    """From the ADI by vibration, the ADI with the age as an input, and the age, to the model's outputs.

    The age is NaN if it is not given. The last output is whether it is one that the data covered, and agrees
    with the vibration. `prognosis` gives the remaining life by the lives seen, and `cautious` its interval.
    """

    def __init__(
        self, interval: PredictionInterval, prognosis: Prognosis, cautious: Prognosis, way: str, oldest: float
    ) -> None:
        super().__init__(
            oldest=OLDEST * oldest,
            most=1e6 * oldest,
            exponent=EXPONENT,
            inverse=-1 / EXPONENT,
            zero=0.0,
            tiny=1e-300,
            shares=WAYS[way],
        )
        self.interval, self.prognosis, self.cautious, self.way = interval.to_torch(), prognosis, cautious, way

    def held(self, age: Tensor) -> Tensor:
        return torch.where(age >= self.zero, torch.where(age < self.most, age, self.most), self.zero)

    def remaining(self, estimate: Tensor, with_age: Tensor, age: Tensor) -> Tensor:
        left, usual = self.prognosis(estimate, age)[0], self.prognosis.usual
        if self.way == "lives":
            return left
        by_lives = (age / (age + left + self.tiny)) ** self.exponent
        adi = blended(torch.stack([by_lives, with_age, estimate], 1), self.shares, age, usual)
        own = (
            (age * (adi.maximum(self.tiny) ** self.inverse - 1)).clamp(min=0).minimum(LONGEST * (usual + age))
        )
        return torch.where(adi > self.tiny, own, left)

    def forward(self, estimate: Tensor, with_age: Tensor, age: Tensor) -> tuple[Tensor, ...]:
        half = self.interval(estimate[:, None])
        alone = estimate, (estimate - half).clamp(min=0), (estimate + half).clamp(max=1)
        given, held = age >= self.zero, self.held(age)
        left, (_, low, high) = self.remaining(estimate, with_age, held), self.cautious(estimate, held)
        low, high = low.minimum(left), high.maximum(left)
        aged = [
            torch.where(held > self.zero, (held / (held + rest)) ** self.exponent, self.zero)
            for rest in (left, high, low)
        ]
        disagrees = given & ((aged[2] < alone[1]) | (aged[1] > alone[2]))
        adi = [torch.where(given, ours, plain) for ours, plain in zip(aged, alone, strict=True)]
        return *adi, left, low, high, ~((age < self.zero) | (age > self.oldest) | disagrees)


class DamageModel(nn.Module):
    """Takes a row of levels, or a tensor for each level, and then the age."""

    def __init__(
        self, regressor: AdiRegressor, domain: Domain, life: LifeEstimate, with_age: AgeAsInput | None
    ) -> None:
        super().__init__()
        self.regressor, self.scale, self.learner = regressor, regressor.scale, regressor.learner.to_torch()
        self.domain, self.life, self.with_age = domain, life, with_age
        self.register_buffer("columns", torch.from_numpy(regressor.columns))

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        x = torch.stack(inputs[:-1], 1).flatten(1)
        estimate = self.learner(self.scale(x).index_select(1, self.get_buffer("columns"))).clamp(0, 1)
        return self._answer(x, estimate, inputs[-1])

    def _answer(self, x: Tensor, estimate: Tensor, age: Tensor) -> tuple[Tensor, ...]:
        with_age = self.with_age(x, self.life.held(age)) if self.with_age else estimate
        *outputs, plausible = self.life(estimate, with_age, age)
        return *outputs, plausible & self.domain(x)

    def reference(self, *inputs: Array) -> Sequence[np.ndarray]:
        x = np.stack(inputs[:-1], 1).reshape(len(inputs[-1]), -1)
        return evaluated(self._answer, x, self.regressor.predict(x), inputs[-1])


class _Bins(Frozen):
    def __init__(self, samples: int) -> None:
        super().__init__(bandwidth=NOISE_BANDWIDTH, largest=LARGEST, zero=0.0)
        self.spectrum = modules.Spectrum(samples)

    def forward(self, waveform: Tensor) -> Tensor:
        whole = torch.where(waveform.abs() < self.largest, waveform, self.zero)
        return pooled(self.spectrum(whole).square() / self.bandwidth, BINS)


class WaveformDamageModel(nn.Module):
    def __init__(self, adi_model: DamageModel, plan: Plan, of_spectrum: bool) -> None:
        super().__init__()
        self.adi_model, self.plan, self.of_spectrum = adi_model, plan, of_spectrum
        self.levels = _Bins(plan.samples) if of_spectrum else modules.Indicators(plan)
        self.soundness = modules.Soundness(plan)

    def forward(self, waveform: Tensor, age: Tensor) -> tuple[Tensor, ...]:
        *outputs, inside = self.adi_model(self.levels(waveform), age)
        return *outputs, inside & self.soundness(waveform)

    def _measured(self, waveform: Array) -> Array:
        if self.of_spectrum:
            return pooled(amplitude_spectrum(waveform) ** 2 / NOISE_BANDWIDTH, BINS)
        return self.plan.measure(waveform)

    def reference(self, waveform: Array, age: Array) -> Sequence[np.ndarray]:
        pieces = np.array_split(waveform, len(waveform) // 50 + 1)
        *outputs, inside = self.adi_model.reference(np.concatenate(list(map(self._measured, pieces))), age)
        return [*outputs, inside & np.concatenate(list(map(self.plan.sound, pieces)))]
