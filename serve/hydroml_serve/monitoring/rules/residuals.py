"""Measurements against a model of normal behaviour: a warning when one sensor, or a group, departs from it.

Two things are watched for each output. Its residual sees a failing cooler. Its contrast, which is what the
other outputs' residuals do not explain of it, sees one hot bearing, and is several times as sharp.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, TRIP, WARNING, Episodes
from hydroml_serve.monitoring.rule import Mark, Memory, Row, Rule

CARD, UNSURE, OPEN = "residuals", "unsure_for", "(open)"
RELEASE = 0.5  # of its limit, below which a warning ends
SLOWER = 12  # the mean that tells where a residual was before it moved, over the one that is judged
JOINING = 6  # smoothing times after its start, in which a warning takes in more outputs
# Where the peers leave more than this share of a residual, its contrast is only that residual again.
SHARPER = 0.9
RELATED = 0.5  # the correlation of two outputs' residuals
CLEARLY = 9.0  # three standard deviations, squared, by which another output takes over the blame
DEADBAND = 0.98  # of a fixed limit
# What is remembered of each output: its last two residuals, the means, and the hours since it was measured.
LAST, BEFORE, MEAN, WIDTH, EARLIER, WAITED = FIELDS = range(6)


def smooth(state: np.ndarray, residual: np.ndarray, width: np.ndarray, hours: float, over: float) -> None:
    """Moves `state` [fields, outputs] on by one row. An output whose residual is NaN keeps its own."""
    state[WAITED] += hours
    known = residual == residual
    last, before, mean, usual, earlier, waited = state
    # The median of three, so that one wild sample counts for nothing.
    middle = np.maximum(np.minimum(last, before), np.minimum(np.maximum(last, before), residual))
    weight = -np.expm1(-np.minimum(waited / over, 0.5))
    moved = (
        residual,
        last,
        mean + weight * (middle - mean),
        np.where(usual > 0, usual + weight * (width - usual), width),
        earlier + weight / SLOWER * (middle - earlier),
        0 * waited,
    )
    state[:] = np.where(known, moved, state)


def contrasts(mean: np.ndarray, covariance: np.ndarray, peers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the `peers` do not explain of each residual in `mean` [..., outputs], and its usual size."""
    precision = np.zeros_like(covariance)
    precision[np.ix_(peers, peers)] = np.linalg.inv(covariance[np.ix_(peers, peers)])
    weights = precision @ covariance
    variance = np.diag(covariance) - (weights * covariance).sum(axis=0)
    # A peer itself is left out of its own explanation.
    own = np.diag(precision)[peers]
    weights[:, peers] = np.eye(len(peers))[:, peers] - precision[:, peers] / own
    variance[peers] = 1 / own
    return mean - mean @ weights, np.sqrt(variance)


class ResidualRule(Rule):
    """The peak of a warning is its size in the output's own unit, and is negative for a fall."""

    spans_gaps = over_time = True

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        own = card.extras[CARD]
        self.names, self.over, self.fixed = own["outputs"], own["hours"], own["limits"]
        self.measured = [card.ports[name] for name in self.names]
        self.covariance, self.limit, self.contrast_limit, self.wide = (
            np.array(own[key]) for key in ("covariance", "limit", "contrast_limit", "wide")
        )
        self.spread, self.identity = np.sqrt(np.diag(self.covariance)), np.eye(len(self.names))
        self.related = self.covariance > RELATED * np.outer(self.spread, self.spread)
        self.quick, self.domain = np.array(own["quick"]), own["domain"]
        self.marks = [
            Mark(name, value, f"fixed {level}")
            for name, ends in self.fixed.items()
            for level, value in ends.items()
        ]
        self._contrasts: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        return isinstance(own := card.extras.get(CARD), dict) and "contrast_limit" in own

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        self._check_fixed_limits(row, events)
        self.check_domain(row, events)
        answers = row.answers
        if not answers or answers[UNSURE] > 0 or not answers["in_domain"]:
            for key in memory.get(OPEN, ()):
                events.hold(key)
            return
        measured, expected, high = np.array(
            [(row.values[name], answers[name], answers[f"{name}_high"]) for name in self.names]
        ).T
        state = np.array([memory.get(name) or [0.0] * len(FIELDS) for name in self.names]).T
        smooth(state, (measured - expected).clip(-1e30, 1e30), high - expected, row.elapsed / 3600, self.over)
        memory.update(zip(self.names, state.T.tolist(), strict=True))
        self._judge(state, row.time, memory, events)

    def strayed(self, row: Row) -> str:
        return "+".join(
            name for name, (low, high) in self.domain.items() if not low <= row.values[name] <= high
        )

    def _check_fixed_limits(self, row: Row, events: Episodes) -> None:
        """They hold whatever the model knows."""
        for name, ends in self.fixed.items():
            reading, key = row.readings[name], f"{ALARM} {name}"
            if passed := [level for level in (TRIP, ALARM) if level in ends and reading > ends[level]]:
                events.mark(key, passed[0], name, reading)
            else:
                lowest = min(ends.values())
                events.settle(key, reading < lowest - (1 - DEADBAND) * abs(lowest))

    def _against(self, state: np.ndarray, peers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each contrast in its own unit, and as a share of its limit."""
        if (key := peers.tobytes()) not in self._contrasts:
            if len(self._contrasts) > 100:
                self._contrasts.clear()
            self._contrasts[key] = contrasts(self.identity, self.covariance, peers)
        weights, usual = self._contrasts[key]
        size = state[MEAN] @ weights
        sharper = usual < SHARPER * self.spread
        return size, sharper * size / (self.contrast_limit * usual * np.maximum(state[WIDTH] / self.wide, 1))

    def _judge(self, state: np.ndarray, time: float, memory: Memory, events: Episodes) -> None:
        """`memory[OPEN]` has the sign and the outputs of each open warning."""
        mean, heard = state[MEAN], (state[WAITED] < self.over) & (state[WIDTH] > 0)
        level = heard * mean / (self.limit * np.maximum(state[WIDTH], 1e-300))
        warnings = {
            key: (sign, [self.names.index(name) for name in names])
            for key, (sign, names) in memory.get(OPEN, {}).items()
            if key in events and set(names) <= set(self.names)
        }
        free = heard.copy()
        for _, members in warnings.values():
            free[members] = False
        for key, (sign, members) in warnings.items():
            if len(members) == 1 and heard[members[0]]:
                warnings[key] = self._reconsidered(state, free, sign, members[0])
                if warnings[key][0] != sign:
                    events.open[key].peak = None
        size, contrast = self._against(state, free)
        while (free & (np.maximum(abs(level), abs(contrast)) > 1)).any():
            sign, members = self._culprits(state, level, contrast, free)
            key = f"{WARNING} {self.names[members[0]]} {time}"
            for other, (other_sign, others) in warnings.items():
                young = other not in events or time - events.open[other].start < JOINING * self.over * 3600
                if young and other_sign == sign and self.related[members[0], others].any():
                    key, members = other, others + members
                    break
            warnings[key], free[members] = (sign, members), False
            size, contrast = self._against(state, free)
        memory[OPEN] = {}
        for key, (sign, members) in warnings.items():
            strength = np.maximum(sign * level, sign * contrast)[members]
            if strength.max() > RELEASE or key not in events:
                lead = members[strength.argmax()]
                alone = len(members) == 1 and sign * contrast[lead] > sign * level[lead]
                names = "+".join(self.names[k] for k in sorted(members))
                events.mark(key, WARNING, names, float(size[lead] if alone else mean[lead])).indicator = names
            elif heard[members].any():
                continue
            events.hold(key)
            memory[OPEN][key] = [sign, [self.names[k] for k in members]]

    def _blame(self, state: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Twice the log-likelihood of a change in each output alone, from the last hour, day and all time.

        One hot bearing also makes its neighbour look too cool beside it. The one that moved is to blame.
        """
        parts = (
            (state[LAST] - state[MEAN], self.quick),
            (state[MEAN] - state[EARLIER], self.covariance),
            (state[EARLIER], self.covariance),
        )
        return among * sum(np.divide(*contrasts(moved, usual, among)) ** 2 for moved, usual in parts)

    def _culprits(
        self, state: np.ndarray, level: np.ndarray, contrast: np.ndarray, free: np.ndarray
    ) -> tuple[int, list[int]]:
        """The sign of a new warning, and its outputs: the one to blame, and all that moved as it did."""
        evidence = np.where(abs(level) > abs(contrast), level, contrast) * free
        lead = int(abs(evidence).argmax())
        if abs(contrast[lead]) > abs(level[lead]):
            lead = int((self._blame(state, free) * (self.related[lead] & (abs(evidence) > RELEASE))).argmax())
        sign = 1 if evidence[lead] > 0 else -1
        moved = sign * (state[MEAN] - state[EARLIER] / 2) / self.spread
        along = free & (sign * level > RELEASE) & (moved > moved[lead] / 2)
        return sign, [lead, *(int(k) for k in np.flatnonzero(along) if k != lead)]

    def _reconsidered(
        self, state: np.ndarray, free: np.ndarray, sign: int, blamed: int
    ) -> tuple[int, list[int]]:
        """A slow drift parts two sensors before it shows which of them drifts."""
        among = free | (self.identity[blamed] > 0)
        blame = self._blame(state, among) * self.related[blamed]
        if blame[other := int(blame.argmax())] < blame[blamed] + CLEARLY:
            return sign, [blamed]
        contrast = self._against(state, among)[1]
        if abs(contrast[other]) < 1 or contrast[other] * sign > 0:
            return sign, [blamed]
        free[[blamed, other]] = True, False
        return -sign, [other]


RULE = ResidualRule
