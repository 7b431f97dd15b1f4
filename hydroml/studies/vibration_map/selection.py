"""Chooses each indicator's map, and calibrates its interval and its warning on held-out blocks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array, Indices
from hydroml.calibration.drift_limit import DriftLimit
from hydroml.calibration.intervals import PredictionInterval
from hydroml.intake.times.clock import stretches
from hydroml.journal import note
from hydroml.learners.base import CHUNK
from hydroml.selection.problem import Scored
from hydroml.selection.splitters import Split, by_time
from hydroml.selection.winner import Selection, select
from hydroml.studies.logs import TIME
from hydroml.studies.vibration_map.candidates import Fitted, MapProblem, TrainingRows, outline
from hydroml.studies.vibration_map.config import FixedLimits, VibrationMapConfig
from hydroml.studies.vibration_map.data import Levels
from hydroml.studies.vibration_map.model import IndicatorMap, Maps
from hydroml_serve.monitoring.rules.vibration import Z_95, standardised

# A lasting offset that must not warn, since the map itself may be off by as much: one standard
# deviation, or this share of the level if that is more.
MAP_ERROR = 0.05
STEADY_MARGIN = 0.01
DEAF = 0.9  # a rise that the alarm would catch as soon


@dataclass(frozen=True)
class IndicatorResult:
    """How the candidates for one indicator did on held-out blocks."""

    selection: Selection[Scored[Fitted]]
    level: Array  # the winner's for every row, while that row was held out
    rows: Indices  # those that the warning was calibrated on
    residuals: Array  # the winner's there, standardised
    scatter: float  # one standard deviation, as a share of the level

    def rise(self, drift_limit: DriftLimit) -> float:
        """The lasting rise that meets the warning's limit, as a share of the level."""
        return float(np.expm1(min(drift_limit.limit * self.scatter, 50)))


@dataclass(frozen=True)
class FittedMaps:
    data: Levels  # the rows that the maps were learned from
    split: Split
    maps: Maps
    indicators: Mapping[str, IndicatorResult]


def fit_maps(config: VibrationMapConfig, data: Levels) -> FittedMaps:
    if config.periods:
        data = data.take(data.within(config.periods.reference))
    points, levels = data.matrix(data.axes), data.matrix(data.indicators)
    split, folds = by_time(points, outline), dict[bytes, TrainingRows]()
    found = {
        name: _calibrated(
            config, data, MapProblem(name, k, points, levels, split, config.seed, folds, data.axes)
        )
        for k, name in enumerate(data.indicators)
    }
    steady = {name: _steady_range(data.values[name]) for name in config.inputs if name not in data.axes}
    maps = Maps(list(config.inputs), steady, outline(points), [pair[0] for pair in found.values()])
    return FittedMaps(data, split, maps, {name: pair[1] for name, pair in found.items()})


def _steady_range(values: Array) -> tuple[float, float]:
    margin = STEADY_MARGIN * float(np.abs(values).max())
    return float(values.min()) - margin, float(values.max()) + margin


def _calibrated(
    config: VibrationMapConfig, data: Levels, problem: MapProblem
) -> tuple[IndicatorMap, IndicatorResult]:
    selection = select(problem, config.lineup)
    selection.warn_if_weak()
    name, points, measured, fit = problem.name, problem.points, problem.measured, selection.best.fit
    level, scatter = problem.held_out(fit.by_fold, np.ones(len(points), dtype=bool)).T
    scored, rows = problem.split.scored, np.flatnonzero(problem.inside)
    relative = (measured / level - 1) / scatter
    interval = PredictionInterval.calibrated(points[scored], relative[scored], problem.split.folds[scored])

    pieces = np.array_split(points[rows], len(rows) // CHUNK + 1)
    share = scatter[rows] * np.concatenate([interval.half_width(piece) for piece in pieces])
    residuals = standardised(measured[rows], level[rows], level[rows] * (1 + share))
    typical, rate = float(np.median(share)) / Z_95, 1 / (config.false_warning_every * len(data.indicators))
    allowance = max(1.0, MAP_ERROR / max(typical, 1e-12))
    drift_limit = DriftLimit.calibrated(residuals, stretches(data.values[TIME])[rows], rate, allowance)

    result = IndicatorResult(selection, level, rows, residuals, typical)
    if result.rise(drift_limit) > DEAF:
        note("warning_is_deaf", name=name, rise=100 * result.rise(drift_limit))
    limits = config.limits.get(name, FixedLimits())
    return IndicatorMap(name, fit.model, interval, config.factors, limits, drift_limit), result
