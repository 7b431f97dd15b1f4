"""The record boiled down to one mean for each load, and what that can tell of every parameter at once.

The filters weigh the hypotheses. This answers what they cannot: which hypotheses predict the same readings,
which faults no reading would show, and what another load or sensor would add.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from hydroml.arrays import Array
from hydroml.physics.waterway import Gauge, Waterway
from hydroml.studies.waterway.first_guess import Operation, flow_variance

MOST_LOADS = 60
SAME_LOAD = 0.05  # the share of the plant's discharge by which a turbine's may move within one load


@dataclass
class Load:
    """Sums over the samples at one load."""

    count: float
    times: float
    states: Array
    inflows: Array
    weights: Array  # one over the variance of each gauge's mean
    weighted: Array

    @property
    def state(self) -> Array:
        return self.states / self.count

    @property
    def discharge(self) -> float:
        return float(self.state[:-2].sum())

    def add(self, other: "Load") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@dataclass
class LoadMeans:
    waterway: Waterway
    operation: Operation
    levels: Array  # what was known of them at the start
    level_variance: Array
    loads: list[Load]

    def add(self, sample: Load, after_break: bool) -> None:
        if self.loads and not after_break:
            last = self.loads[-1]
            moved = np.abs(sample.states - last.state)[:-2].max()
            if moved <= SAME_LOAD * abs(last.discharge) + 1e-3:
                last.add(sample)
                return
        if len(self.loads) == MOST_LOADS:
            del self.loads[int(np.argmin([load.count for load in self.loads[: MOST_LOADS // 2]]))]
        self.loads.append(sample)

    @property
    def states(self) -> Array:
        return np.column_stack([load.state for load in self.loads])

    @property
    def inflows(self) -> Array:
        return np.column_stack([load.inflows / load.count for load in self.loads])

    def misfit(self, states: Array, changes: Array) -> tuple[Array, Array, Array]:
        """Residuals of unit variance, and what the states of all loads and the parameters take from them."""
        size, count = states.shape
        weights = np.column_stack([load.weights for load in self.loads])
        means = np.column_stack([load.weighted for load in self.loads]) / np.where(weights > 0, weights, 1)
        rows = self.waterway.changed(states, changes, self.inflows)
        rows[:, 0] = means - rows[:, 0]
        rows *= np.sqrt(weights)[:, None]
        by_state = np.einsum("msl,lk->mlsk", rows[:, 1 : 1 + size], np.eye(count)).reshape(-1, size * count)
        by_parameter = rows[:, 1 + size :].transpose(0, 2, 1).reshape(len(by_state), -1)
        # Each flow is loosely held at its guess, and each level at that of the load before.
        steps = [
            self.operation.level_variance(
                b.times / b.count - a.times / a.count, a.weights * b.weights > 0, (a.discharge, b.discharge)
            )
            for a, b in pairwise(self.loads)
        ]
        expected = self.states
        variance = np.vstack([flow_variance(expected[:-2]), np.column_stack([self.level_variance, *steps])])
        expected[-2:] = np.column_stack([self.levels, states[-2:, :-1]])
        holds = np.eye(size * count)
        holds[-2 * count :, -2 * count :] -= np.kron(np.eye(2), np.eye(count, k=-1))
        firmness = variance.ravel() ** -0.5
        return (
            np.concatenate([rows[:, 0].ravel(), firmness * (expected - states).ravel()]),
            np.vstack([by_state, firmness[:, None] * holds]),
            np.vstack([by_parameter, np.zeros((size * count, by_parameter.shape[1]))]),
        )

    def information(self, changes: Array, states: Array | None = None, since: int = 0) -> "Information":
        """Linearised at `changes`, with the states left free, for faults that begin at the load `since`."""
        residual, by_state, by_parameter = self.misfit(self.states if states is None else states, changes)
        by_parameter[np.arange(len(residual)) % len(self.loads) < since] = 0
        basis = np.linalg.qr(by_state)[0]
        left = by_parameter - basis @ (basis.T @ by_parameter)
        return Information(left.T @ left, left.T @ (residual + by_parameter @ changes))

    def with_load(self, discharges: Array, samples: int) -> Self:
        """As if the record went on at another load. Only its information means anything."""
        last = self.loads[-1]
        weights = np.max([load.weights / load.count for load in self.loads], axis=0) * samples
        state, share = np.append(discharges, last.state[-2:]), samples / last.count
        load = Load(
            samples,
            share * last.times + samples * 3600,
            samples * state,
            share * last.inflows,
            weights,
            weights,
        )
        return replace(self, loads=[*self.loads, load])

    def with_gauge(self, gauge: Gauge, persistence: float) -> Self:
        """As if one more sensor had been read all along. Only its information means anything."""
        loads = []
        for load in self.loads:
            weights = np.append(load.weights, load.count / persistence / gauge.noise**2)
            loads.append(replace(load, weights=weights, weighted=weights))
        waterway = Waterway(self.waterway.plant, [*self.waterway.gauges, gauge])
        return replace(
            self, waterway=waterway, operation=Operation(self.operation.config, waterway), loads=loads
        )


@dataclass(frozen=True)
class Information:
    """The misfit of the changes c from normal is c'·matrix·c - 2c'·vector, and a constant."""

    matrix: Array
    vector: Array

    def estimate(self, part: list[int], sizes: Array) -> tuple[Array, Array]:
        """The changes of these parameters with the others normal, and their standard deviations."""
        covariance = np.linalg.inv(self.matrix[np.ix_(part, part)] + np.diag(sizes[part] ** -2.0))
        return covariance @ self.vector[part], np.sqrt(np.diag(covariance))

    def separation(self, changes: Array, rival: tuple[int, ...], sizes: Array) -> float:
        """By how many standard deviations the rival at its best would miss the readings of these changes."""
        pull, part = self.matrix[:, : len(changes)] @ changes, list(rival)
        whole = changes @ pull[: len(changes)]
        mimic = Information(self.matrix, pull).estimate(part, 100 * sizes)[0]
        # Half a per cent of a fault's effect is within the error of the linearisation.
        return math.sqrt(max(float(whole - mimic @ pull[part] - 0.005**2 * whole), 0))
