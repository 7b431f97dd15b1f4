"""Steps the bank of filters through the steady samples, and starts it again when the plant changes."""

from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from hydroml.arrays import Array
from hydroml.intake.steady import Sample
from hydroml.learners.sequence.kalman import FilterBank, bayes
from hydroml.physics.waterway import Waterway
from hydroml.studies.waterway import residuals
from hydroml.studies.waterway.config import NORMAL, WaterwayConfig
from hydroml.studies.waterway.first_guess import UNKNOWN_LEVEL, Operation, flow_variance
from hydroml.studies.waterway.load_means import Load, LoadMeans
from hydroml.studies.waterway.model import Hypotheses, fault_sizes

REVIEW = 20  # samples between two looks at the residuals
MEMORY = 240  # samples that can be gone through again
RECORDED = 2000  # samples that are kept to follow a drift
PASSES = 5  # of the first update at a new load
RULED_OUT = 50.0  # in log-likelihood behind the best
T = TypeVar("T")


class Thinned(Generic[T]):
    """An evenly thinned series of bounded length."""

    def __init__(self, most: int = 400) -> None:
        self.items: list[T] = []
        self._most, self._stride, self._count = most, 1, -1

    def is_due(self) -> bool:
        """Called once for each item, which is to be appended only if it is due."""
        self._count += 1
        if len(self.items) >= self._most:
            self.items, self._stride = self.items[::2], 2 * self._stride
        return self._count % self._stride == 0


@dataclass(frozen=True)
class Moment:
    """For the time plots."""

    time: float
    state: Array  # of the leading hypothesis
    probabilities: Array
    estimates: Array  # [slots, hypotheses]
    deviations: Array


@dataclass(frozen=True)
class Step:
    """A sample, and the leading filter after it."""

    sample: Sample
    leader: int
    residual: Array  # in multiples of the scatter; NaN where there was no reading
    state: Array
    information: Array
    weights: Array  # one over each reading's standard deviation; 0 for one that was not used


class Tracker:
    """Everything from `bank` on is of the samples since the plant last changed."""

    def __init__(self, config: WaterwayConfig, waterway: Waterway, calibrating: bool = False) -> None:
        """When `calibrating`, the record is taken as one, however badly it fits."""
        self.config, self.waterway = config, waterway
        self.operation = Operation(config, waterway)
        self.sizes = fault_sizes(config, waterway)
        self.hypotheses = Hypotheses.of(config, self.sizes)
        self.persistence = np.ones(len(waterway.gauges))
        self.off_chart = np.zeros(len(waterway.gauges), dtype=int)  # power readings that were left out
        self.changes: deque[tuple[float, str]] = deque(maxlen=10)  # when, and the leader until then
        self.moments: Thinned[Moment] = Thinned()
        self.steps: deque[Step] = deque(maxlen=MEMORY)
        self.record: Thinned[Step] = Thinned(RECORDED)  # from the first sample on
        self.taken = self.count = 0
        self._calibrating = calibrating
        self._off = np.zeros(len(waterway.gauges), dtype=bool)

    def take(self, sample: Sample) -> None:
        if not self.taken:
            assert sample.level is not None
            self._start(self.operation.levels(sample.level), np.full(2, UNKNOWN_LEVEL), sample.time)
        self._step(sample)
        if self.record.is_due():
            self.record.items.append(self.steps[-1])
        self.taken += 1
        self.off_chart += self._off
        if self.count % REVIEW == 0:
            self._review()

    @property
    def leader(self) -> int:
        return int(self.probabilities.argmax())

    @property
    def unsettled(self) -> bool:
        """Whether the record needed more restarts than the onset of one fault in a normal plant does."""
        return len(self.changes) > 1 or any(before != NORMAL for _, before in self.changes)

    def deviations(self) -> Array:
        """Of each filter's parameters: [slots, hypotheses]."""
        return np.sqrt(np.abs(np.einsum("fii->if", self.bank.covariance())[self.waterway.states :]))

    def changes_of(self, hypothesis: int) -> Array:
        """Of every parameter from normal."""
        return (
            self.hypotheses.directions[..., hypothesis] @ self.bank.state[self.waterway.states :, hypothesis]
        )

    def _start(self, levels: Array, level_variance: Array, time: float) -> None:
        base, hypotheses = self.waterway.states, self.hypotheses
        variance = np.vstack([np.ones((base, len(hypotheses.names))), hypotheses.variance])
        state = np.zeros_like(variance)
        state[base - 2 : base], variance[base - 2 : base] = levels[:, None], level_variance[:, None]
        self.bank, self.probabilities = FilterBank(state, variance), hypotheses.prior
        self.scores = np.log(hypotheses.prior)  # Bayes' rule without a floor, in logarithms
        self.load_means = LoadMeans(self.waterway, self.operation, levels, level_variance, [])
        self.fit = residuals.ResidualSums(len(self.waterway.gauges), len(hypotheses.names))
        self.absurd = np.zeros(len(self.waterway.gauges), dtype=int)  # readings that got no weight
        self.count, self._time = 0, time
        self.steps.clear()

    def _step(self, sample: Sample) -> None:
        base, bank, inflows = self.waterway.states, self.bank, sample.extra[:, None]
        present, seconds = sample.values == sample.values, sample.time - self._time
        before = bank.state[:base, self.leader].copy()
        if sample.level is not None:
            flows = self.operation.discharges(sample.level, before[-2:])
            loads = (before[:-2].sum() if self.count else flows.sum(), flows.sum())
            bank.drift(np.append(0 * flows, self.operation.level_variance(seconds, present, loads)))
            bank.forget(flows, flow_variance(flows))
            self._wander = (self.config.drift.discharge * flows) ** 2
            guess = np.append(flows, before[-2:])
            self._off = self.operation.off_chart(guess, sample.level, sample.extra)
            self._expected, self._reach = self.operation.plausible(guess, sample.extra)
            if self._calibrating:  # a Torricelli constant may be anything until it is calibrated
                self._reach[[gauge.kind == "opening" for gauge in self.waterway.gauges]] = np.inf
            self.fit.next_load(self.persistence)
        else:
            bank.drift(np.concatenate([self._wander, self.operation.level_variance(seconds, present)]))
        present &= ~self._off
        measured = np.where(present, sample.values, 0)
        # A reading in a wrong unit would throw every filter off. It gets no weight, and is still a misfit.
        heeded = present & (np.abs(measured - self._expected) <= self._reach)
        self.absurd += present & ~heeded
        weights = heeded / (sample.scatter * np.sqrt(self.persistence))
        likelihoods = bank.update(
            lambda state: self.waterway.observe(state, self.hypotheses.directions, inflows),
            measured,
            weights,
            1 if sample.level is None else PASSES,
        )
        # At a load where it happens to fit, a hypothesis that the other loads ruled out would now and then
        # climb from the floor by luck alone. It must climb twice as far.
        floor = self.hypotheses.floor * np.where(self.scores < -RULED_OUT, self.config.floor, 1)
        self.probabilities = bayes(self.probabilities, likelihoods, floor)
        self.scores += likelihoods
        self.scores -= self.scores.max()
        self.count, self._time, leader = self.count + 1, sample.time, self.leader

        state, left = bank.state[:, leader].copy(), bank.residual * (present / sample.scatter)[:, None]
        self.fit.add(left, present)
        load = Load(1, sample.time, state[:base], sample.extra, weights**2, weights**2 * measured)
        self.load_means.add(load, sample.level is not None)
        residual = np.where(present, left[:, leader], np.nan)
        self.steps.append(
            Step(sample, leader, residual, state, bank.information[..., leader].copy(), weights)
        )
        if self.moments.is_due():
            estimates = bank.state[base:].copy()
            self.moments.items.append(
                Moment(sample.time, state[:base], self.probabilities, estimates, self.deviations())
            )

    def _review(self) -> None:
        steps = list(self.steps)
        last, left = steps[-1], np.array([step.residual for step in steps])
        self._off = self.operation.off_chart(last.state, last.sample.values, last.sample.extra)
        stretch = np.cumsum([step.sample.level is not None for step in steps])
        before, readings = self.persistence, np.array([step.sample.values for step in steps])
        self.persistence = residuals.persistence(left, readings, stretch, before)
        noisier = (self.persistence > 3 * before) | (last.sample.scatter > 1.5 * steps[0].sample.scatter)
        if self.count == len(steps) and noisier.any():
            # The first samples were trusted far more than they deserved.
            for step in steps:
                step.sample.scatter = np.maximum(step.sample.scatter, last.sample.scatter)
            self._again(steps, self.load_means.levels, self.load_means.level_variance, steps[0].sample.time)
            return
        at = residuals.onset(left, self.persistence)
        if at is None and (since := self.fit.mended(self.leader, left, self.persistence)):
            at = len(steps) - since
        if at is not None and not self._calibrating:
            earlier = steps[at - 1]
            self.changes.append((steps[at].sample.time, self.hypotheses.names[steps[max(at - 5, 0)].leader]))
            levels = slice(self.waterway.states - 2, self.waterway.states)
            variance = np.diag(np.linalg.inv(earlier.information))[levels].astype(float)
            self._again(steps[at:], earlier.state[levels], variance, earlier.sample.time)

    def _again(self, steps: list[Step], levels: Array, variance: Array, time: float) -> None:
        first = steps[0].sample
        if first.level is None:
            near = np.array([step.sample.values for step in steps[:3]])
            first.level = np.fmax.reduce(near, axis=0) / 2 + np.fmin.reduce(near, axis=0) / 2
        self.moments.items = [moment for moment in self.moments.items if moment.time < first.time]
        self._start(levels, variance, time)
        for step in steps:
            self._step(step.sample)
