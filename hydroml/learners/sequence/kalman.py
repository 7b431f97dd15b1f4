"""A bank of extended Kalman filters whose states drift at random, stepped as one array.

The filters are kept in information form, with the filter as the last axis. A step is then a few rank-one
updates of whole arrays, and inverts no matrix of the size of the measurement.
"""

from collections.abc import Callable

import numpy as np

from hydroml.arrays import Array

# From states [states, filters] to predictions and their derivatives [measurements, 1 + states, filters].
Observer = Callable[[Array], Array]
PRECISION = 1e-13  # of a pivot against its diagonal, below which it is rounding


class FilterBank:
    def __init__(self, state: Array, variance: Array) -> None:
        """Both have the shape [states, filters]."""
        self.state = state.astype(np.float64)
        self.information = np.eye(len(state))[..., None] / variance
        self.residual = np.zeros((0, state.shape[1]))  # of the last measurement, after its update
        self._log_det = -np.log(variance).sum(axis=0)

    def covariance(self) -> Array:
        """Shape [filters, states, states]."""
        return np.linalg.inv(self.information.transpose(2, 0, 1)).astype(float, copy=False)

    def drift(self, variances: Array) -> None:
        """The prediction step: each of the first states takes a random step of its variance."""
        information, growth = self.information, np.ones(self.state.shape[1])
        for k, variance in enumerate(variances.tolist()):
            if variance:
                row = information[k]
                pivot = row[k] + 1 / variance
                growth *= pivot * variance
                information -= row[:, None] * (row / pivot)
        self._log_det -= np.log(growth)

    def forget(self, means: Array, variances: Array) -> None:
        """Lets the first states jump: they start anew, and what was learned of the others stays."""
        information = self.information
        for k, (mean, variance) in enumerate(zip(means, variances, strict=True)):
            row = information[k].copy()
            information -= row[:, None] * (row / row[k])
            information[k] = information[:, k] = 0
            information[k, k], self.state[k] = 1 / variance, mean
            self._log_det -= np.log(row[k] * variance)

    @np.errstate(all="ignore")
    def update(self, observe: Observer, measured: Array, weights: Array, passes: int = 1) -> Array:
        """Returns each filter's log-likelihood. A weight is one over the noise, or 0 for no measurement.

        With several `passes` the model is linearised again at each new estimate, as after a jump. A filter
        whose update fails numerically keeps its state, and is scored on its misfit before the update.
        """
        prior = state = self.state
        for done in range(passes):
            rows = observe(state)
            rows[:, 0] = measured[:, None] - rows[:, 0]
            if done:
                rows[:, 0] += np.einsum("msf,sf->mf", rows[:, 1:], state - prior)
            else:
                innovation = rows[:, 0]
            weighted = rows * weights[:, None, None]
            system = np.einsum("mif,mjf->ijf", weighted, weighted)
            system[1:, 1:] += self.information
            information = system[1:, 1:].copy()
            pivots = _eliminate(system)
            state = prior + system[1:, 0]
        log_det, misfit = np.log(pivots).sum(axis=0), system[0, 0]
        residual = rows[:, 0] - np.einsum("msf,sf->mf", rows[:, 1:], system[1:, 0])
        sound = (pivots > PRECISION * np.einsum("iif->if", information)).all(axis=0) & (misfit < np.inf)
        if not sound.all():
            state, information = np.where(sound, state, prior), np.where(sound, information, self.information)
            log_det, residual = np.where(sound, log_det, self._log_det), np.where(sound, residual, innovation)
            misfit = np.where(sound, misfit, weights**2 @ innovation**2)
        used = weights[weights > 0]
        spread = log_det - self._log_det - np.log(used * used / (2 * np.pi)).sum()
        self.state, self.information, self._log_det, self.residual = state, information, log_det, residual
        return -0.5 * (misfit + spread)


def _eliminate(system: Array) -> Array:
    """Gauss-Jordan in place, leaving the misfit above the step in the first column. Returns the pivots."""
    pivots = np.empty_like(system[1:, 0])
    for k in range(len(pivots), 0, -1):
        pivots[k - 1] = system[k, k]
        row = system[k, :k] / pivots[k - 1]
        system[:, :k] -= system[:, k, None] * row
        system[k, :k] = row
    return pivots


def bayes(probabilities: Array, log_likelihoods: Array, floor: Array | float) -> Array:
    """Bayes' rule on probabilities that are first raised to the floor, so that a small one can recover."""
    scores = np.log(np.maximum(probabilities, floor)) + log_likelihoods
    odds = np.exp(scores - scores.max())
    return odds / odds.sum()
