"""Remaining life, by Bayes' rule from the age, the lives of other machines and the ADI that vibration gives.

The plain inverse, age × (ADI ** (-1 / 1.85) - 1), is zero for a new machine and infinite for a quiet one.
Weighing every possible life instead keeps that relation between the answers, and keeps them finite.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy import optimize, special
from torch import Tensor

from hydroml.arrays import Array
from hydroml.calibration.intervals import LEVEL
from hydroml.learners.base import Frozen
from hydroml.studies.damage.config import EXPONENT

# The remaining lives that are weighed, as shares of the usual life plus the age.
LONGEST = 10
EDGES = np.append(0, np.geomspace(0.004, LONGEST, 200))
# One made-up machine whose life is off by this much, in logarithms, keeps a few like lives from looking sure.
DOUBT = 1.0
# A few machines do not show how far the next can differ. For an interval, the logarithms of the lives scatter
# at least as by Weibull's law with a shape of 10/9, which Lundberg and Palmgren give for ball bearings.
LEAST_SPREAD = np.pi / np.sqrt(6) / (10 / 9)
TAIL, THINNEST_TAIL = (1 - LEVEL) / 2, 1e-5
LEAST_SCATTER = 0.02
YOUNG = 0.1  # an ADI


@dataclass(frozen=True)
class Lives:
    """Student's t for the logarithm of a further machine's life."""

    usual: float
    spread: float
    count: int

    @classmethod
    def of(cls, lives: Array, survived: Array) -> Self:
        """`survived` are the ages of the machines that still run, whose lives are longer than that."""
        ended, running = np.log(lives), np.log(survived[survived > 0])

        def cost(guess: Array) -> float:
            centre, spread = guess[0], np.exp(guess[1])
            squares = (np.sum((ended - centre) ** 2) + DOUBT**2) / spread**2
            return squares / 2 + len(ended) * guess[1] - special.log_ndtr((centre - running) / spread).sum()

        centre, log_spread = optimize.minimize(cost, [ended.mean(), 0.0]).x
        return cls(float(np.exp(centre)), float(np.exp(log_spread) * np.sqrt(1 + 1 / len(ended))), len(ended))

    def cautious(self) -> Self:
        return replace(self, spread=max(self.spread, LEAST_SPREAD * float(np.sqrt(1 + 1 / self.count))))


@dataclass(frozen=True)
class Response:
    """How the ADI from vibration follows the true one, on machines that its model has not seen."""

    offset: float = 0.0
    slope: float = 0.0  # 0 leaves the age alone to decide
    scatter: float = 1.0
    trusted: bool = False  # the scatter widens the interval, but does not pull the answer towards other lives

    @classmethod
    def fitted(cls, estimate: Array, truth: Array) -> Self:
        slope = max(float(np.cov(estimate, truth)[0, 1] / max(truth.var(ddof=1), 1e-12)), 0.0)
        rest = estimate - slope * truth
        return cls(float(rest.mean()), slope, max(float(rest.std()), LEAST_SCATTER))

    @classmethod
    def at_face_value(cls, estimate: Array, truth: Array) -> Self:
        """For a single life, which says too little of other lives to overrule the vibration.

        Models that saw part of it lag behind, which says nothing of the one that saw all of it.
        """
        return cls(0.0, 1.0, max(float(np.sqrt(np.mean((estimate - truth) ** 2))), LEAST_SCATTER), True)


class Prognosis(Frozen):
    """From the ADI by vibration and the age, to the remaining life and the ends of its interval."""

    def __init__(self, lives: Lives, response: Response, tail: float = TAIL) -> None:
        super().__init__(
            usual=lives.usual,
            width=lives.spread**2 * lives.count,
            power=(lives.count + 1) / 2,
            offset=response.offset,
            slope=response.slope,
            variance=2 * response.scatter**2,
            middles=(EDGES[1:] + EDGES[:-1]) / 2,
            steps=np.diff(EDGES),
            shares=[[tail], [1 - tail]],
            exponent=EXPONENT,
            young=YOUNG**2,
            tiny=1e-300,
            least_variance=2 * LEAST_SCATTER**2,
        )
        self.trusted = response.trusted

    def _weights(self, estimate: Tensor, age: Tensor, sure: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """For each life that is weighed: its probability, its logarithm, and its ADI at the usual life.

        Powers and quotients of all the lives are the dearest steps of the exported model, so there are few.
        """
        age = age[:, None] / self.usual
        log_life = (age + (1 + age) * self.middles).log()
        rates = (log_life * -self.exponent).exp()
        prior = self.power * (self.width + log_life * log_life).log() + log_life
        error = (estimate[:, None] - self.offset) - self.slope * age**self.exponent * rates
        cost = prior + error * error * (1 / (self.least_variance if sure else self.variance))
        weights = (cost.amin(1, keepdim=True) - cost).exp() * self.steps
        return weights * (1 / weights.sum(1, keepdim=True)), log_life, rates

    def forward(self, estimate: Tensor, age: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights, log_life, rates = self._weights(estimate, age)
        likely = self._weights(estimate, age, True)[0] if self.trusted else weights
        # The life of the mean ADI errs least in the ADI. In a young machine it would follow the few
        # shortest lives, so there it gives way to the geometric mean.
        rate, middle = (likely * rates).sum(1), (likely * log_life).sum(1)
        worn = (rate * (age / self.usual) ** self.exponent).square()
        chosen = middle - (rate.log() / self.exponent + middle) * worn / (worn + self.young)
        left = (chosen.exp() * self.usual - age).clamp(min=0)
        before = (weights.cumsum(1) - weights)[:, None]
        passed = ((self.shares - before) / (weights[:, None] + self.tiny)).clamp(0, 1)
        ends = passed @ self.steps
        # The first step cannot be told from a failure now.
        low = (ends[:, 0] - self.steps[0]).clamp(min=0) * (self.usual + age)
        return left, torch.minimum(low, left), torch.maximum(ends[:, 1] * (self.usual + age), left)

    @classmethod
    def calibrated(cls, lives: Lives, response: Response, estimate: Array, age: Array, life: Array) -> Self:
        """With tails so thin that the interval holds 95 % of these held-out samples. It is never narrowed."""
        weights = cls(lives, response)._weights(torch.from_numpy(estimate), torch.from_numpy(age))[0].numpy()
        left = (life - age) / (lives.usual + age)

        def below(share: Array) -> Array:
            return (weights * ((share[:, None] - EDGES[:-1]) / np.diff(EDGES)).clip(0, 1)).sum(axis=1)

        beyond = np.minimum(below(left + EDGES[1]), 1 - below(left))
        return cls(lives, response, float(np.clip(np.quantile(beyond, 1 - LEVEL), THINNEST_TAIL, TAIL)))
