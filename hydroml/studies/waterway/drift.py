"""Follows parameters that drift over a long record: each unit's efficiency, and the leading fault's own.

The filters take a fault as constant. Here the record is cut into periods, and each is solved by least
squares, with the discharges and levels of every sample left free.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array
from hydroml.studies.waterway.first_guess import flow_variance
from hydroml.studies.waterway.tracker import Tracker

PERIODS, FEWEST_EACH = 12, 15
SHORTEST = 2 * 86_400  # s
PASSES = 3
LEVEL_VARIANCE = 1.0  # m², of a level about the filter's own, where no gauge shows it
BEYOND_CHANCE = 5.0  # standard deviations
LEAST = 0.03  # of the size of a fault: a smaller drift is not worth telling
MISFIT = 2.0  # the mean square residual of a sample, over what its noise gives


@dataclass(frozen=True)
class Drifts:
    parameters: list[int]
    times: Array  # s, the middle of each period
    changes: Array  # [periods, parameters], from normal
    deviations: Array
    totals: Array  # of a straight line, from the record's start to its end
    drifts: list[bool]
    energies: Array  # MWh that each has cost over the record, at the same discharges

    @classmethod
    def of(cls, tracker: Tracker) -> Self | None:
        """None for a short record, and for one that even drifting parameters do not explain."""
        steps, waterway = tracker.record.items, tracker.waterway
        times = np.array([step.sample.time for step in steps])
        if (count := min(PERIODS, len(steps) // FEWEST_EACH)) < 3 or np.ptp(times) < SHORTEST:
            return None
        units = [k for k, own in enumerate(waterway.parameters) if own.kind == "efficiency"]
        followed = list(dict.fromkeys([*units, *tracker.hypotheses.parts[tracker.leader]]))
        period = np.arange(len(steps)) * count // len(steps)
        states, changes, deviations, misfit = _solve(tracker, followed, period)
        if misfit > MISFIT:
            return None
        middles = np.bincount(period, times) / np.bincount(period)
        lines = [
            _line((middles - times[0]) / np.ptp(times), *own)
            for own in zip(changes.T, deviations.T, strict=True)
        ]
        totals, errors = np.array(lines).T
        drifts = np.abs(totals) > np.maximum(BEYOND_CHANCE * errors, LEAST * tracker.sizes[followed])
        hours = tracker.taken * np.median(np.diff([step.sample.time for step in tracker.steps])) / 3600
        inflows, energies = np.column_stack([step.sample.extra for step in steps]), []
        for k, parameter in enumerate(followed):
            alone = np.zeros((len(tracker.sizes), len(steps)))
            alone[parameter] = changes[period, k]
            lost = waterway.power(states, 0 * alone, inflows) - waterway.power(states, alone, inflows)
            energies.append(lost.mean() * hours / 1e6)
        return cls(followed, middles, changes, deviations, totals, drifts.tolist(), np.array(energies))

    def records(self, tracker: Tracker) -> list[dict[str, Any]]:
        return [
            {"parameter": tracker.waterway.names[parameter], "drifts": self.drifts[k]}
            | {"change": float(self.totals[k]), "cost_mwh": float(self.energies[k])}
            for k, parameter in enumerate(self.parameters)
        ]


def _line(place: Array, values: Array, deviations: Array) -> tuple[float, float]:
    """The slope by weighted least squares, and its standard error. Scatter about the line widens that."""
    (slope, offset), covariance = np.polyfit(place, values, 1, w=1 / deviations, cov="unscaled")
    scatter = np.sum(((values - slope * place - offset) / deviations) ** 2) / (len(place) - 2)
    return float(slope), float(np.sqrt(covariance[0, 0] * max(scatter, 1)))


def _solve(tracker: Tracker, followed: list[int], period: np.ndarray) -> tuple[Array, Array, Array, float]:
    """The states, each period's changes with their deviations, and the mean square of what is left."""
    steps, waterway, size = tracker.record.items, tracker.waterway, tracker.waterway.states
    guess = np.column_stack([step.state[:size] for step in steps])
    inflows = np.column_stack([step.sample.extra for step in steps])
    weights = np.array([step.weights for step in steps])
    measured = np.where(weights > 0, [step.sample.values for step in steps], 0)
    firmness = np.vstack([flow_variance(guess[:-2]), np.full((2, len(steps)), LEVEL_VARIANCE)]).T ** -0.5
    prior, members = np.diag(tracker.sizes[followed] ** -2.0), np.eye(period.max() + 1)[period]
    states, changes = guess.copy(), np.zeros((members.shape[1], len(followed)))
    for _ in range(PASSES):
        every = np.zeros((len(tracker.sizes), len(steps)))
        every[followed] = changes[period].T
        rows = waterway.changed(states, every, inflows).transpose(2, 0, 1)
        left = np.hstack([(measured - rows[..., 0]) * weights, (guess - states).T * firmness])[..., None]
        rows = rows * weights[..., None]
        by_state = np.hstack([rows[..., 1 : 1 + size], firmness[..., None] * np.eye(size)])
        by_change = np.pad(rows[..., 1 + size + np.array(followed)], ((0, 0), (0, size), (0, 0)))
        taken = np.linalg.solve(by_state.mT @ by_state, by_state.mT)
        free = by_change - by_state @ (taken @ by_change)
        covariance = np.linalg.inv(np.einsum("np,nij->pij", members, free.mT @ free) + prior)
        step = (covariance @ (members.T @ (free.mT @ left)[..., 0] - changes @ prior)[..., None])[..., 0]
        left -= by_change @ step[period][..., None]
        states, changes = states + (taken @ left)[..., 0].T, changes + step
    left -= by_state @ (taken @ left)
    freedom = max(np.sum(weights > 0) - size * len(steps), len(steps))
    return states, changes, np.sqrt(np.einsum("pii->pi", covariance)), float(np.sum(left**2) / freedom)
