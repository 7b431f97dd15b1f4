"""The candidates for one surface on the same folds, and the winner with its interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from torch import Tensor, nn

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.gaps import Gaps
from hydroml.calibration.intervals import PredictionInterval
from hydroml.errors import message
from hydroml.learners.base import Frozen, Learner
from hydroml.report.findings import amount
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.splitters import Split
from hydroml.selection.winner import Selection, select
from hydroml.studies.out_of_fold import Cases, OutOfFoldRecord


@dataclass(frozen=True)
class PointProblem(Problem[Any, Scored[Any]]):
    """A quantity that was measured at points."""

    name: str
    points: Array
    measured: Array
    split: Split
    seed: int
    names: Sequence[str] = field(default=(), kw_only=True)  # of the inputs

    def learner(self, candidate: Candidate) -> Learner:
        return candidate.build(self.seed)

    def fit(self, candidate: Candidate, fold: Mask) -> Learner:
        groups = None if self.split.groups is None else self.split.groups[fold]
        return self.learner(candidate).fit(self.points[fold], self.measured[fold], groups)

    def predict(self, model: Learner, rows: Mask) -> Array:
        return model.predict(self.points[rows])

    def inputs_of(self, fit: CrossFit[Any]) -> Sequence[str]:
        return self.names

    def shuffled(self, name: str, order: Indices) -> Self:
        return replace(self, points=with_column_shuffled(self.points, self.names.index(name), order))

    def score(self, fit: CrossFit[Any]) -> Scored[Any]:
        residuals = self.measured - fit.held_out
        largest, overall = np.abs(residuals[self.split.scored]).max(), np.sqrt(np.mean(residuals**2))
        return Scored(fit, self.rmse(residuals), {"max_error": float(largest), "rmse_all": float(overall)})

    def interval(self, residuals: Array) -> PredictionInterval:
        scored = self.split.scored
        return PredictionInterval.calibrated(self.points[scored], residuals[scored], self.split.folds[scored])

    def folds_finding(self) -> str:
        split = self.split
        key = "folds_of_points" if split.groups is None else "folds_of_curves"
        return message(key, folds=split.count, scored=split.scored.sum(), points=len(split.folds)).text

    def record(self, cases: Cases, errors: Mapping[str, Array], **more: Any) -> OutOfFoldRecord:
        """For the gate. Its groups are the curves, or else the repeats of each point."""
        split = self.split
        keys = self.points if split.groups is None else np.unique(split.groups, return_inverse=True)[1]
        groups: Indices = np.unique(keys, axis=0, return_inverse=True)[1]
        return OutOfFoldRecord(cases, errors, split.folds, groups, split.scored, **more)


@dataclass(frozen=True)
class Surface:
    problem: PointProblem
    selection: Selection[Scored[Any]]
    interval: PredictionInterval
    gaps: Gaps | None = None

    @classmethod
    def of(cls, problem: PointProblem, candidates: Mapping[str, Candidate]) -> Self:
        selection = select(problem, candidates)
        return cls(problem, selection, problem.interval(problem.measured - selection.best.fit.held_out))

    @property
    def name(self) -> str:
        return self.problem.name

    @property
    def winner(self) -> str:
        return self.selection.winner

    @property
    def fits(self) -> dict[str, CrossFit[Any]]:
        return {name: result.fit for name, result in self.selection.results.items()}

    @property
    def to_per_cent(self) -> float | None:
        """The factor that gives an efficiency in per cent. None for any other quantity."""
        if self.name.lower() not in ("efficiency", "eta"):
            return None
        return 100 if self.problem.measured.max() <= 1.5 else 1

    def finding(self, unit: str | None) -> str:
        factor = self.to_per_cent or 1
        unit = message("efficiency_points").text if self.to_per_cent else unit
        return message(
            "surface",
            name=self.name,
            winner=self.winner,
            error=amount(factor * self.selection.best.score.overall, unit, 2),
            margin=amount(factor * self.interval_metrics()["interval_half_width"], unit, 2),
            coverage=100 * self.interval.coverage,
        ).text

    def predict(self, points: Array) -> Array:
        return self.selection.best.fit.model.predict(points)

    def half_width(self, points: Array) -> Array:
        wider = np.ptp(self.problem.measured) * self.gaps.share(points) if self.gaps else 0
        return self.interval.half_width(points) + wider

    def with_interval(self, points: Array) -> tuple[Array, Array, Array]:
        value, half = self.predict(points), self.half_width(points)
        return value, value - half, value + half

    def exported(self) -> nn.Module:
        """The module of `predict`."""
        return self.selection.best.fit.model.to_torch()

    def to_torch(self) -> nn.Module:
        """The module of `with_interval`."""
        return _WithInterval(self)

    def interval_metrics(self) -> dict[str, float]:
        half = float(np.median(self.interval.half_width(self.problem.points)))
        return {"coverage": self.interval.coverage, "interval_half_width": half}


class _WithInterval(Frozen):
    def __init__(self, surface: Surface) -> None:
        super().__init__(spread=np.ptp(surface.problem.measured))
        self.value, self.interval = surface.exported(), surface.interval.to_torch()
        self.gaps = surface.gaps.to_torch() if surface.gaps else None

    def forward(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        value, half = self.value(points), self.interval(points)
        half = half + self.spread * self.gaps(points) if self.gaps else half
        return value, value - half, value + half
