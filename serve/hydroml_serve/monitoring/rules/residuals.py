"""Measurements against a model of normal behaviour: a warning when one sensor, or a group, departs from it.

Two things are watched for each output. Its residual sees a failing cooler. Its contrast, which is what the
other outputs' residuals do not explain of it, sees one hot bearing, and is several times as sharp.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, TRIP, WARNING, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule, before_peak
from hydroml_serve.monitoring.smoothing import EARLIER, FIELDS, LAST, MEAN, WAITED, WIDTH, smooth, smoothed

CARD, UNSURE, OPEN = "residuals", "unsure_for", "(open)"
RELEASE = 0.5  # of its limit, below which a warning ends
JOINING = 6  # smoothing times after its start, in which a warning takes in more outputs
# Where the peers leave more than this share of a residual, its contrast is only that residual again.
SHARPER = 0.9
RELATED = 0.5  # the correlation of two outputs' residuals
CLEARLY = 9.0  # three standard deviations, squared, by which another output takes over the blame
DEADBAND = 0.98  # of a fixed limit
# Calm rows are looked at in passes of these lengths, since the work on those after an event is lost.
PASSES = 128, 512, 2048, 4096
Warnings = dict[str, tuple[int, list[int]]]  # the sign and the outputs of each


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


def _product(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`values @ weights`, with each output's rows side by side in memory, where NumPy is quick on them."""
    return (weights.T @ values.T).T


def _at(values: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Of `values` [..., outputs], that of one output in each row."""
    return values[outputs] if values.ndim == 1 else values[np.arange(len(values)), outputs]


def _strength(
    sign: int, members: list[int], level: np.ndarray, contrast: np.ndarray, size: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A warning's share of its limit, and its size, both from the strongest of its outputs."""
    level, contrast = sign * level[..., members], sign * contrast[..., members]
    strength, alone = np.maximum(level, contrast), (contrast > level) & (len(members) == 1)
    lead = strength.argmax(axis=-1)
    return _at(strength, lead), _at(np.where(alone, size[..., members], mean[..., members]), lead)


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
        self._contrasts: dict[tuple[bytes, bool], tuple[np.ndarray, np.ndarray]] = {}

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
        state = self._state(memory)
        smooth(state, (measured - expected).clip(-1e30, 1e30), high - expected, row.elapsed / 3600, self.over)
        memory.update(zip(self.names, state.T.tolist(), strict=True))
        self._judge(state, row.time, memory, events)

    def _state(self, memory: Memory) -> np.ndarray:
        return np.array([memory.get(name) or [0.0] * len(FIELDS) for name in self.names]).T

    def calm(self, rows: RowColumns) -> Calm:
        measured, expected, high = (
            np.column_stack([own[name + end] for name in self.names])
            for own, end in ((rows.values, ""), (rows.answers, ""), (rows.answers, "_high"))
        )
        residuals, widths = measured - expected, high - expected
        calm = rows.answers["in_domain"] & ((abs(residuals) < 1e30) & (widths > 0)).all(axis=1)
        for name, ends in self.fixed.items():
            calm &= rows.values[name] <= min(ends.values())
        judged = np.flatnonzero(~(rows.answers[UNSURE] > 0))
        columns = residuals[judged], widths[judged], rows.elapsed[judged] / 3600
        return Calm(calm, _CalmRows(self, judged, columns).remember, lambda key: key.startswith(WARNING))

    def _changes(self, path: np.ndarray, warnings: Warnings) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which `_judge` would not leave these warnings as they are, and each one's size."""
        free = np.ones(len(self.names), bool)
        for _, members in warnings.values():
            free[members] = False
        level, (size, contrast) = self._level(path), self._against(path, free)
        changes, sizes = (free & (np.maximum(abs(level), abs(contrast)) > 1)).any(axis=1), []
        for sign, members in warnings.values():
            strength, own = _strength(sign, members, level, contrast, size, path[MEAN])
            changes |= strength <= RELEASE
            if len(members) == 1:
                changes |= self._to_blame(path, free, sign, members[0]) != members[0]
            sizes.append(abs(own))
        return changes, np.reshape(sizes, (len(warnings), len(changes)))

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

    def _weights(self, peers: np.ndarray, quick: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The matrix from residuals to their contrasts against these peers, and each one's usual size."""
        if (key := (peers.tobytes(), quick)) not in self._contrasts:
            if len(self._contrasts) > 100:
                self._contrasts.clear()
            self._contrasts[key] = contrasts(self.identity, self.quick if quick else self.covariance, peers)
        return self._contrasts[key]

    def _level(self, state: np.ndarray) -> np.ndarray:
        """Each mean as a share of its limit. Here and below, `state` may have an axis of rows."""
        return state[MEAN] / (self.limit * np.maximum(state[WIDTH], 1e-300))

    def _against(self, state: np.ndarray, peers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each contrast in its own unit, and as a share of its limit."""
        weights, usual = self._weights(peers)
        size = _product(state[MEAN], weights)
        sharper = usual < SHARPER * self.spread
        return size, sharper * size / (self.contrast_limit * usual * np.maximum(state[WIDTH] / self.wide, 1))

    def _open(self, memory: Memory, events: Episodes) -> Warnings:
        return {
            key: (sign, [self.names.index(name) for name in names])
            for key, (sign, names) in memory.get(OPEN, {}).items()
            if key in events and set(names) <= set(self.names)
        }

    def _judge(self, state: np.ndarray, time: float, memory: Memory, events: Episodes) -> None:
        """`memory[OPEN]` has the sign and the outputs of each open warning."""
        heard = (state[WAITED] < self.over) & (state[WIDTH] > 0)
        level, warnings = self._level(heard * state), self._open(memory, events)
        free = heard.copy()
        for _, members in warnings.values():
            free[members] = False
        for key, (sign, members) in warnings.items():
            if len(members) == 1 and heard[members[0]]:
                blamed = int(self._to_blame(state, free, sign, members[0]))
                if blamed != members[0]:
                    free[[members[0], blamed]] = True, False
                    warnings[key], events.open[key].peak = (-sign, [blamed]), None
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
            strength, own = _strength(sign, members, level, contrast, size, state[MEAN])
            if strength > RELEASE or key not in events:
                names = "+".join(self.names[k] for k in sorted(members))
                events.mark(key, WARNING, names, float(own)).indicator = names
            elif heard[members].any():
                continue
            events.hold(key)
            memory[OPEN][key] = [sign, [self.names[k] for k in members]]

    def _blame(self, state: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Twice the log-likelihood of a change in each output alone, from the last hour, day and all time.

        One hot bearing also makes its neighbour look too cool beside it. The one that moved is to blame.
        """
        parts = (
            (state[LAST] - state[MEAN], *self._weights(among, quick=True)),
            (state[MEAN] - state[EARLIER], *self._weights(among)),
            (state[EARLIER], *self._weights(among)),
        )
        return among * sum((_product(moved, weights) / usual) ** 2 for moved, weights, usual in parts)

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

    def _to_blame(self, state: np.ndarray, free: np.ndarray, sign: int, blamed: int) -> np.ndarray:
        """`blamed`, or the output that takes its warning over, with the other sign.

        A slow drift parts two sensors before it shows which of them drifts.
        """
        among = free | (self.identity[blamed] > 0)
        blame = self._blame(state, among) * self.related[blamed]
        other = blame.argmax(axis=-1)
        is_clear = _at(blame, other) >= blame[..., blamed] + CLEARLY
        return np.where(is_clear & (sign * _at(self._against(state, among)[1], other) <= -1), other, blamed)


class _CalmRows:
    """Takes the rule through the calm rows of one batch. Only `judged` rows change anything, and count here.

    `step` follows the same means to rounding, so what was worked out ahead still holds after it.
    """

    def __init__(self, rule: ResidualRule, judged: np.ndarray, columns: tuple[np.ndarray, ...]) -> None:
        """`columns` are the residuals, widths and hours of the judged rows."""
        self.rule, self.judged, self.columns = rule, judged, columns
        self.rows, self.path = range(0), np.empty(0)  # the state after each of these rows
        # The rows that leave these warnings as they are, and each warning's size in them.
        self.warnings, self.steady, self.sizes = Warnings(), range(0), np.empty(0)

    def remember(self, span: range, memory: Memory, events: Episodes) -> int:
        """Moves the means on, up to the row in which a warning would open, close, change or have its peak."""
        first, end = self.judged.searchsorted([span.start, span.stop]).tolist()
        warnings = self.rule._open(memory, events)
        if not warnings.keys() == events.open.keys() == memory.get(OPEN, {}).keys():
            return 0
        count = 0
        if first < end and (first in self.rows or self._smooth(first, end, self.rule._state(memory))):
            count = self._look(first, warnings)
        if count and warnings:
            count = min(map(before_peak, self.sizes[:, -count:], map(events.open.__getitem__, warnings)))
        if count:
            state = self.path[:, first + count - 1 - self.rows.start]
            memory.update(zip(self.rule.names, state.T.tolist(), strict=True))
        return len(span) if first + count == end else int(self.judged[first + count]) - span.start

    def _smooth(self, first: int, end: int, state: np.ndarray) -> bool:
        """False unless every output was measured in the row before."""
        if state[WAITED].any() or not (state[WIDTH] > 0).all():
            return False
        self.rows = range(first, min(end, first + PASSES[-1]))
        residuals, widths, hours = (own[first : self.rows.stop] for own in self.columns)
        self.path = smoothed(state, residuals, widths, hours, self.rule.over)
        return True

    def _look(self, first: int, warnings: Warnings) -> int:
        """The count of rows from `first` on that leave these warnings as they are."""
        if warnings != self.warnings or first not in self.steady:
            path, count, sizes = self.path[:, first - self.rows.start :], 0, []
            for length in PASSES:
                changes, own = self.rule._changes(path[:, count:length], warnings)
                count += int(np.append(changes, True).argmax())
                sizes.append(own)
                if count < length or count == path.shape[1]:
                    break
            self.warnings, self.steady = warnings, range(first, first + count)
            self.sizes = np.hstack(sizes)[:, :count]
        return self.steady.stop - first


RULE = ResidualRule
