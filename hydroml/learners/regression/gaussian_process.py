"""A Gaussian process with a Matérn 5/2 kernel, on inputs that it stretches and shears to suit the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import ExportableLearner, Frozen
from hydroml.learners.regression.radial import RadialModule, fit_radial_sum, spread_out

# The largest bend: one end of an input's range then has e^4 times the length scale of the other.
MAX_BEND = 2.0


def _matern(squared: Array) -> Array:
    """Distances are in units of length scale / √5."""
    r = np.sqrt(squared)
    return (1 + r + squared / 3) * np.exp(-r)


class _Matern(Frozen):
    def __init__(self) -> None:
        super().__init__(three=3.0)

    def forward(self, squared: Tensor) -> Tensor:
        r = squared.sqrt()
        return (1 + r + squared / self.three) * (-r).exp()


@dataclass(frozen=True)
class Warp:
    """z = (u + b u²/2 + b² u³/6) @ metric: the start of (exp(b u) - 1) / b, and monotonic for any b.

    The bend b lets one end of a range vary faster than the other, and the triangular metric lets a ridge
    run diagonally to the axes.
    """

    bend: Array
    metric: Array

    def bent(self, u: Array) -> Array:
        t = self.bend * u
        return u * (1 + t * (3 + t) / 6)

    def __call__(self, u: Array) -> Array:
        return self.bent(u) @ self.metric


class _WarpModule(Frozen):
    def __init__(self, warp: Warp) -> None:
        super().__init__(second=warp.bend / 2, third=warp.bend**2 / 6, metric=warp.metric)

    def forward(self, u: Tensor) -> Tensor:
        return (u * (1 + u * (self.second + u * self.third))) @ self.metric


def _unpack(theta: Array, inputs: int) -> Warp:
    """theta: log noise ratio, log inverse length scales, bends, shears."""
    shear = np.eye(inputs)
    shear[np.triu_indices(inputs, 1)] = theta[1 + 2 * inputs :]
    return Warp(theta[1 + inputs : 1 + 2 * inputs], shear * np.exp(theta[1 : 1 + inputs]))


def _deviance(theta: Array, u: Array, v: Array) -> tuple[float, Array]:
    """Minus the log posterior of theta, with the signal variance at its optimum, and its gradient."""
    rows, inputs = u.shape
    warp, noise = _unpack(theta, inputs), np.exp(theta[0])
    bent = warp.bent(u)
    z = bent @ warp.metric
    squared = cdist(z, z, "sqeuclidean")
    r = np.sqrt(squared)
    decay = np.exp(-r)
    slope = (1 + r) * decay
    covariance = slope + squared * decay / 3
    covariance.flat[:: rows + 1] += noise
    lower, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        return 1e12, np.zeros_like(theta)
    alpha = lapack.dpotrs(lower, v, lower=True)[0]
    fit = v @ alpha + 1e-300
    value = rows / 2 * np.log(fit) + np.log(lower.diagonal()).sum()
    half = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    by_noise = noise / 2 * (half.trace() - rows / fit * alpha @ alpha)

    # Doubling the diagonal does no harm: a point's distance to itself never changes.
    pair = (half + half.T - np.outer(alpha * (rows / fit), alpha)) * slope
    by_z = (pair @ z - pair.sum(axis=1)[:, None] * z) / 3
    by_metric = bent.T @ by_z
    by_bend = ((by_z @ warp.metric.T) * u**2 * (1 / 2 + warp.bend * u / 3)).sum(axis=0)
    by_shear = (by_metric * warp.metric.diagonal())[np.triu_indices(inputs, 1)]
    gradient = np.concatenate([[by_noise], (by_metric * warp.metric).sum(axis=0), by_bend, by_shear])

    # A standard normal prior keeps bends and shears near zero unless the data needs them.
    shape = theta[1 + inputs :]
    gradient[1 + inputs :] += shape
    return float(value + shape @ shape / 2), gradient


def _across_groups(warp: Warp, noise: float, u: Array, v: Array, groups: Indices) -> tuple[Warp, float]:
    """The kernel and noise that best predict a whole curve from the others.

    The points of a curve share its errors. The likelihood mistakes that for signal, and shortens the
    length scale across the curves until nothing is known between them.
    """
    inputs, parts = u.shape[1], [np.flatnonzero(groups == group) for group in np.unique(groups)]
    rivals = [warp, Warp(warp.bend, warp.metric / 3)]
    rivals += [Warp(np.zeros(inputs), scale * np.eye(inputs)) for scale in (0.3, 1.0)]
    trials = []
    for rival in rivals:
        power, modes = np.linalg.eigh(_matern(cdist(rival(u), rival(u), "sqeuclidean")))
        for level in noise, *np.logspace(-9, -2, 8):
            precision = modes / (np.maximum(power, 0) + level) @ modes.T
            pull = precision @ v
            error = sum(np.abs(np.linalg.solve(precision[np.ix_(p, p)], pull[p])).sum() for p in parts)
            trials.append((error, rival, float(level)))
    return min(trials, key=lambda trial: trial[0])[1:]


class GaussianProcess(ExportableLearner):
    """The posterior mean, with kernel and noise chosen by marginal likelihood.

    The kernel is tuned on at most `tuning_points` well-spread points; all points then enter the fit.
    With `groups`, smoother kernels compete with that one on leaving out each group.
    With `warp` off it has one length scale per input and nothing more.
    """

    def __init__(self, warp: bool = True, tuning_points: int = 400, max_centres: int = 1000) -> None:
        self.warp = warp
        self.tuning_points = tuning_points
        self.max_centres = max_centres

    def summary(self) -> dict[str, Any]:
        lengths = np.sqrt(5) / self.warp_.metric.diagonal() * self.x_box_.half
        return {"centres": len(self.sum_.centres), "length_scales": [float(f"{x:.3g}") for x in lengths]}

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        inputs = u.shape[1]
        tuning = np.arange(len(u)) if len(u) <= self.tuning_points else spread_out(u, self.tuning_points)
        shears = inputs * (inputs - 1) // 2
        bend, shear = (MAX_BEND, 5.0) if self.warp else (0.0, 0.0)
        bounds = [(np.log(1e-10), np.log(1e2)), *[(-4.0, 4.0)] * inputs]
        bounds += [(-bend, bend)] * inputs + [(-shear, shear)] * shears
        data = u[tuning], v[tuning] - v[tuning].mean()
        starts = [
            np.concatenate([[np.log(noise)], np.full(inputs, np.log(scale)), np.zeros(inputs + shears)])
            for noise, scale in [(1e-6, 0.5), (1e-4, 1.5), (1e-1, 3.0)]
        ]
        start = min(starts, key=lambda theta: _deviance(theta, *data)[0])
        options = {"maxiter": 60, "ftol": 1e-5, "gtol": 1e-2}
        best = minimize(_deviance, start, data, "L-BFGS-B", jac=True, bounds=bounds, options=options)
        self.warp_, smoothing = _unpack(best.x, inputs), None
        if groups is not None and len(np.unique(groups[tuning])) > 3:
            self.warp_, smoothing = _across_groups(self.warp_, np.exp(best.x[0]), *data, groups[tuning])
        self.sum_ = fit_radial_sum(
            _matern, self.warp_(u), v, sloped=False, max_centres=self.max_centres, smoothing=smoothing
        )

    def _predict(self, u: Array) -> Array:
        return self.sum_(self.warp_(u))

    def _module(self) -> nn.Module:
        return nn.Sequential(_WarpModule(self.warp_), RadialModule(self.sum_, _Matern()))
