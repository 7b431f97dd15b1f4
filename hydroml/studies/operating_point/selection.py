"""The candidates on the same folds, and the winner's chart."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.envelope import Envelope
from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.region import Region
from hydroml.learners.regression.hermite import Hermite
from hydroml.selection.candidates import Candidate
from hydroml.selection.cross_validation import cross_validate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Scored
from hydroml.selection.splitters import by_points
from hydroml.selection.winner import Selection, select
from hydroml.studies.operating_point.candidates import Locator, on_rows
from hydroml.studies.operating_point.config import Machine, OperatingPointConfig
from hydroml.studies.operating_point.data import CURVE, INPUTS, QUANTITIES, WITH_INTERVAL, Prototype
from hydroml.studies.operating_point.evaluation import SCORED, spread_of
from hydroml.studies.operating_point.interval import Intervals, set_openings
from hydroml.studies.operating_point.model import PrototypeChart, Zones
from hydroml.studies.surfaces.surface import PointProblem

PUBLISHED = "hermite"


@dataclass(frozen=True)
class ChartProblem(PointProblem):
    """From opening and power to QUANTITIES. Its `points` are coordinates for the folds and the intervals."""

    inputs: Array
    machine: Machine
    grouped: bool = True  # a candidate's own validation holds out whole groups too

    @property
    def outputs(self) -> tuple[str, ...]:
        return QUANTITIES

    @property
    def constant_score(self) -> float:
        return float(
            100 * np.sqrt(np.log(self.measured[:, list(map(QUANTITIES.index, SCORED))]).var(axis=0).mean())
        )

    def fit(self, candidate: Candidate, fold: Mask) -> Locator:
        learner, groups = candidate.build(self.seed), self.split.groups if self.grouped else None
        locator = Locator(learner, self.machine, published=isinstance(learner, Hermite))
        return locator.fit(self.inputs[fold], self.measured[fold], None if groups is None else groups[fold])

    def predict(self, model: Any, rows: Mask) -> Array:
        return model.predict(self.inputs[rows])

    def shuffled(self, name: str, order: Indices) -> Self:
        return replace(self, inputs=with_column_shuffled(self.inputs, self.names.index(name), order))

    def errors(self, fit: CrossFit[Locator]) -> dict[str, Array]:
        """Held out, in per cent."""
        return dict(zip(QUANTITIES, 100 * (fit.held_out / self.measured - 1).T, strict=True))

    def score(self, fit: CrossFit[Locator]) -> Scored[Locator]:
        """In per cent. The spread of the head's error is over every point, the outermost included."""
        errors = self.errors(fit)
        metrics = {f"head_{key}": value for key, value in spread_of(errors["head"]).items()}
        metrics |= {f"{name}_rmse": self.rmse(errors[name]).overall for name in WITH_INTERVAL[:3]}
        return Scored(
            fit, self.rmse(np.sqrt(np.mean([errors[name] ** 2 for name in SCORED], axis=0))), metrics
        )

    def intervals(self, errors: Mapping[str, Array]) -> dict[str, PredictionInterval]:
        return {name: self.interval(np.log1p(errors[name] / 100)) for name in WITH_INTERVAL}


@dataclass(frozen=True)
class Between:
    """The winner of random folds, tested again with whole openings held out."""

    problem: ChartProblem
    errors: Mapping[str, Array]

    @classmethod
    def tested(cls, problem: ChartProblem, name: str, candidate: Candidate) -> Self | None:
        if (openings := set_openings(problem.points[:, 0])) is None:
            return None
        problem = replace(problem, split=by_points(problem.points, openings, seed=0), grouped=False)
        if problem.split.groups is None:
            return None
        results, _ = cross_validate(problem, {name: candidate}, "Testing between openings")
        return cls(problem, problem.errors(results[name].fit)) if results else None

    def widened(self, on: Mapping[str, PredictionInterval]) -> Intervals:
        return Intervals(
            on, self.problem.intervals(self.errors), np.unique(np.asarray(self.problem.split.groups))
        )

    def head_error(self) -> dict[str, float]:
        return spread_of(self.errors["head"][self.problem.split.scored])


@dataclass(frozen=True)
class FittedChart:
    problem: ChartProblem
    selection: Selection[Scored[Locator]]
    errors: Mapping[str, Mapping[str, Array]]  # of each candidate in each quantity
    between: Between | None
    chart: PrototypeChart

    @property
    def winner(self) -> str:
        return self.selection.winner

    @classmethod
    def of(cls, config: OperatingPointConfig, data: Prototype) -> Self:
        inputs = data.matrix(INPUTS)
        # For the region and the intervals. Each candidate fits its own inside the fold.
        envelope = Envelope.around(inputs, logarithmic=True)
        points, measured = on_rows(envelope, inputs), data.matrix(QUANTITIES)
        split = by_points(points, data.values.get(CURVE), config.seed)
        problem = ChartProblem(
            "head and discharge", points, measured, split, config.seed, inputs, config.machine, names=INPUTS
        )
        selection = select(problem, config.lineup)
        selection.warn_if_weak()
        errors = {name: problem.errors(result.fit) for name, result in selection.results.items()}
        winner = selection.winner
        between = None if config.curves else Between.tested(problem, winner, config.lineup[winner])
        on = problem.intervals(errors[winner])
        intervals = between.widened(on) if between else Intervals(on)
        zones = Zones(config.zones, config.machine) if config.zones else None
        chart = PrototypeChart(selection.best.fit.model, envelope, Region.around(points), intervals, zones)
        return cls(problem, selection, errors, between, chart)
