"""Chooses each indicator's map, and calibrates its interval and its warning on held-out blocks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.drift_limit import DriftLimit
from hydroml.calibration.intervals import PredictionInterval
from hydroml.intake.times.clock import stretches
from hydroml.journal import note
from hydroml.learners.base import CHUNK
from hydroml.learners.reduction.cells import evenly
from hydroml.studies.comparison import Score, warn_if_weak, winner_of
from hydroml.studies.events import TIME
from hydroml.studies.vibration_map.candidates import MapFits, cross_validate, learners, outline, time_folds
from hydroml.studies.vibration_map.config import BASELINES, FixedLimits, VibrationMapConfig
from hydroml.studies.vibration_map.data import Levels
from hydroml.studies.vibration_map.model import IndicatorMap, Maps
from hydroml.studies.vibration_map.monitoring import Z_95, standardised

SCORED_ROWS = 20_000
# A lasting offset that must not warn, since the map itself may be off by as much: one standard
# deviation, or this share of the level if that is more.
MAP_ERROR = 0.05
STEADY_MARGIN = 0.01
DEAF = 0.9  # a rise that the alarm would catch as soon


@dataclass(frozen=True)
class IndicatorResult:
    """How the candidates for one indicator did on held-out blocks."""

    entries: Mapping[str, MapFits]
    scores: Mapping[str, Score]  # the RMSE, on rows inside the outline of the other blocks
    r2: Mapping[str, float]  # on all rows
    winner: str
    rows: Indices  # those that the warning was calibrated on
    residuals: Array  # the winner's there, standardised
    scatter: float  # one standard deviation, as a share of the level

    def rise(self, drift_limit: DriftLimit) -> float:
        """The lasting rise that meets the warning's limit, as a share of the level."""
        return float(np.expm1(min(drift_limit.limit * self.scatter, 50)))


@dataclass(frozen=True)
class Findings:
    data: Levels  # the rows that the maps were learned from
    folds: Indices
    scored: Mask
    maps: Maps
    showings: Mapping[str, IndicatorResult]


def fit_maps(config: VibrationMapConfig, data: Levels) -> Findings:
    if config.periods:
        data = data.take(data.within(config.periods.reference))
    points = data.matrix(data.axes)
    folds, scored = time_folds(points)
    if scored.mean() < 0.3 or len(np.unique(folds[scored])) < 2:
        note("blocks_apart", count=int(scored.sum()), total=len(scored))
        scored = np.ones(len(points), dtype=bool)
    entries = cross_validate(
        learners(config.candidates, config.seed), points, data.matrix(data.indicators), folds
    )
    judged = {
        name: _calibrate(config, data, name, own, folds, scored)
        for name, own in zip(data.indicators, entries, strict=True)
    }
    steady = {name: _steady_range(data.values[name]) for name in config.inputs if name not in data.axes}
    maps = Maps(list(config.inputs), steady, outline(points), [pair[0] for pair in judged.values()])
    return Findings(data, folds, scored, maps, {name: pair[1] for name, pair in judged.items()})


def _steady_range(values: Array) -> tuple[float, float]:
    margin = STEADY_MARGIN * float(np.abs(values).max())
    return float(values.min()) - margin, float(values.max()) + margin


def r_squared(measured: Array, predicted: Array) -> float:
    return float(1 - np.mean((measured - predicted) ** 2) / measured.var())


def _calibrate(
    config: VibrationMapConfig,
    data: Levels,
    name: str,
    entries: Mapping[str, MapFits],
    folds: Indices,
    scored: Mask,
) -> tuple[IndicatorMap, IndicatorResult]:
    points, measured = data.matrix(data.axes), data.values[name]
    known = np.flatnonzero(np.isfinite(measured))
    if len(np.unique(folds[known[scored[known]]])) < 2:
        scored = np.ones(len(scored), dtype=bool)
    sample = known[evenly(len(known), SCORED_ROWS)]
    held = {key: entry.held_out(points[sample], folds[sample]) for key, entry in entries.items()}
    use, inside = scored[sample], sample[scored[sample]]
    scores = {key: Score.rmse(measured[inside] - own[0, use], folds[inside]) for key, own in held.items()}
    winner = winner_of(name, scores, BASELINES)
    level, scatter = held[winner][:, use]
    band = PredictionInterval.calibrated(
        points[inside], (measured[inside] / level - 1) / scatter, folds[inside]
    )

    rows = known[scored[known]]
    level, scatter = entries[winner].held_out(points[rows], folds[rows])
    pieces = np.array_split(points[rows], len(rows) // CHUNK + 1)
    share = scatter * np.concatenate([band.half_width(piece) for piece in pieces])
    residuals, typical = (
        standardised(measured[rows], level, level * (1 + share)),
        float(np.median(share)) / Z_95,
    )
    rate = 1 / (config.false_warning_every * len(data.indicators))
    allowance = max(1.0, MAP_ERROR / max(typical, 1e-12))
    drift_limit = DriftLimit.calibrated(residuals, stretches(data.values[TIME])[rows], rate, allowance)

    r2 = {key: r_squared(measured[sample], own[0]) for key, own in held.items()}
    showing = IndicatorResult(entries, scores, r2, winner, rows, residuals, typical)
    warn_if_weak(name, scores, winner, BASELINES, float(measured[inside].std()))
    if showing.rise(drift_limit) > DEAF:
        note("warning_is_deaf", name=name, rise=100 * showing.rise(drift_limit))
    limits = config.limits.get(name, FixedLimits())
    return IndicatorMap(name, entries[winner].fits[-1], band, config.factors, limits, drift_limit), showing
