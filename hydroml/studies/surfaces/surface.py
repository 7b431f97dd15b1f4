"""The contest of the candidates for one surface, and the winner with its interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from torch import Tensor, nn

from hydroml.arrays import Array, Indices, Mask, spans_space
from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.region import Region
from hydroml.errors import message
from hydroml.journal import note
from hydroml.learners.base import ExportableLearner, Learner
from hydroml.learners.training.folds import group_folds, point_folds
from hydroml.report.parts import after_number
from hydroml.studies.comparison import Fit, Score, cross_fit, warn_if_weak, winner_of
from hydroml.studies.surfaces.candidates import BASELINE

FOLDS = 5
FEWEST_CURVES = 4


@dataclass(frozen=True)
class Split:
    """Points dealt into folds."""

    points: Array
    folds: Indices
    curves: np.ndarray | None  # None where points are held out one by one
    scored: Mask  # inside the hull of the other folds: the model is not offered for extrapolation

    @classmethod
    def of(cls, points: Array, curves: np.ndarray | None, seed: int) -> Self:
        if curves is not None:
            count = len(np.unique(curves))
            folds = group_folds(curves, FOLDS)
            scored = _interpolated(points, folds)
            if count >= FEWEST_CURVES and _enough(scored, folds, len(points) / 5):
                if count > len(points) / 2:
                    note("curves_of_one", count=count, points=len(points))
                return cls(points, folds, curves, scored)
            note("few_curves", count=count, needed=FEWEST_CURVES)
        folds = point_folds(points, FOLDS, seed)
        scored = _interpolated(points, folds)
        if not _enough(scored, folds, max(10, len(points) / 5)):
            note("scored_outside", count=int(scored.sum()), points=len(points))
            scored = np.ones(len(points), dtype=bool)
        return cls(points, folds, None, scored)

    def finding(self) -> str:
        key = "folds_of_points" if self.curves is None else "folds_of_curves"
        return message(key, folds=self.folds.max() + 1, scored=self.scored.sum(), points=len(self.folds)).text

    def score(self, residuals: Array) -> Score:
        return Score.rmse(residuals[self.scored], self.folds[self.scored])

    def band(self, residuals: Array) -> PredictionInterval:
        return PredictionInterval.calibrated(
            self.points[self.scored], residuals[self.scored], self.folds[self.scored]
        )


def _enough(scored: Mask, folds: Indices, count: float) -> bool:
    return scored.sum() >= count and len(np.unique(folds[scored])) > 1


def _interpolated(points: Array, folds: Indices) -> Mask:
    inside = np.zeros(len(points), dtype=bool)
    for fold in np.unique(folds):
        rest = points[folds != fold]
        if len(rest) and spans_space(rest):
            inside[folds == fold] = Region.hull(rest).contains(points[folds == fold])
    return inside


@dataclass(frozen=True)
class Surface:
    """Every candidate's fit of one quantity."""

    name: str
    split: Split
    measured: Array
    fits: Mapping[str, Fit]
    scores: Mapping[str, Score]
    winner: str
    band: PredictionInterval

    @classmethod
    def selection(cls, name: str, split: Split, measured: Array, learners: Mapping[str, Learner]) -> Self:
        fits = cross_fit(learners, split.points, measured, split.folds, split.curves, f"Fitting {name}")
        scores = {candidate: split.score(measured - fit.held_out) for candidate, fit in fits.items()}
        winner = winner_of(name, scores, [BASELINE])
        return cls(name, split, measured, fits, scores, winner, split.band(measured - fits[winner].held_out))

    def warn_if_weak(self) -> None:
        warn_if_weak(
            self.name, self.scores, self.winner, [BASELINE], float(self.measured[self.split.scored].std())
        )

    def finding(self, unit: str | None) -> str:
        return message(
            "surface",
            unit=after_number(unit),
            name=self.name,
            winner=self.winner,
            rmse=self.scores[self.winner].overall,
            half=np.median(self.band.half_width(self.split.points)),
            coverage=100 * self.band.coverage,
        ).text

    def predict(self, points: Array) -> Array:
        return self.fits[self.winner].learner.predict(points)

    def with_interval(self, points: Array) -> tuple[Array, Array, Array]:
        value, half = self.predict(points), self.band.half_width(points)
        return value, value - half, value + half

    def exported(self) -> nn.Module:
        """The module of `predict`."""
        learner = self.fits[self.winner].learner
        assert isinstance(learner, ExportableLearner)
        return learner.to_torch()

    def to_torch(self) -> nn.Module:
        """The module of `with_interval`."""
        return _WithInterval(self.exported(), self.band.to_torch())

    def interval_metrics(self) -> dict[str, float]:
        half = float(np.median(self.band.half_width(self.split.points)))
        return {"coverage": self.band.coverage, "interval_half_width": half}

    def metrics(self, candidate: str) -> dict[str, float]:
        residuals = self.measured - self.fits[candidate].held_out
        inside, score = residuals[self.split.scored], self.scores[candidate]
        return {
            "rmse": score.overall,
            "rmse_standard_error": score.standard_error,
            "max_error": float(np.abs(inside).max()),
            "rmse_all": float(np.sqrt(np.mean(residuals**2))),
            "seconds": self.fits[candidate].seconds,
        }


class _WithInterval(nn.Module):
    def __init__(self, value: nn.Module, band: nn.Module) -> None:
        super().__init__()
        self.value, self.band = value, band

    def forward(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        value, half = self.value(points), self.band(points)
        return value, value - half, value + half
