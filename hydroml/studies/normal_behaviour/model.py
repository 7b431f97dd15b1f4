"""From the candidates to one model: each output's winner, the intervals, the domain and the limits."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from hydroml.arrays import Array, Mask
from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.residual_limits import ResidualLimits
from hydroml.calibration.settling import Settling
from hydroml.intake.dataset import Dataset
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.dynamics import Dynamics, LogSeries
from hydroml.learners.sequence.transfer import can_be_carried, mixed, slopes
from hydroml.selection.importance import Importance, permutation_importance
from hydroml.selection.winner import Selection, select
from hydroml.studies.logs import TIME
from hydroml.studies.normal_behaviour.candidates import BehaviourProblem, OutputScores
from hydroml.studies.normal_behaviour.config import FROM_PARENT, NormalBehaviourConfig
from hydroml.studies.normal_behaviour.data import longest_step
from hydroml.studies.normal_behaviour.module import BehaviourModule, Doubt, Situation

SEASON = 30.0  # kelvins by which a temperature among the inputs may leave the range of the data
# The share of a slope that may be wrong beyond the data: heat flows linearly, and losses do not.
WRONG_SLOPE, WRONG_WARM_SLOPE = 0.25, 0.02
STANDARD_ERRORS = 2.0  # of a slope; a warning's limit lies about half as far out again
CALIBRATION_ROWS = 10_000


def domain_of(series: LogSeries, learned: Array) -> Array:
    """[2, inputs]. A quantity that only drifts, such as a head, gets room for a season that the log lacks."""
    width, size = learned[1] - learned[0], np.abs(learned).max(axis=0)
    steps = np.abs(np.diff(series.x, axis=0))[series.hours[1:] <= 2 * series.step]
    drifts = (steps.max(axis=0, initial=0) < width / 3) & (learned[0] * learned[1] > 0)
    room = np.where(drifts, np.maximum(3 * width, 0.2 * size), np.maximum(0.25 * width, 0.05 * size))
    warm = series.x_kelvin > 0
    return learned + np.array([[-1], [1]]) * np.where(warm, SEASON / np.where(warm, series.x_kelvin, 1), room)


@dataclass(frozen=True)
class BehaviourModel:
    problem: BehaviourProblem
    selection: Selection[OutputScores]  # its winner is the candidate that wins the most outputs
    by_output: Sequence[Selection[OutputScores]]
    gap: float  # s

    @cached_property
    def dynamics(self) -> Dynamics:
        return mixed([own.best.fit.model.model_ for own in self.by_output])

    @cached_property
    def held_out(self) -> Array:
        return np.column_stack([own.best.fit.held_out[:, k] for k, own in enumerate(self.by_output)])

    @cached_property
    def residuals(self) -> Array:
        return self.problem.measured - self.held_out

    @cached_property
    def learned(self) -> Array:
        """[2, inputs]: the range of the data, with the parent's where every output comes from there."""
        x, parent = self.problem.series.x, self.problem.config.parent
        if parent and all(own.winner in FROM_PARENT for own in self.by_output):
            x = np.vstack([x, np.array([parent.ports[name].range for name in self.problem.config.inputs]).T])
        return np.array([x.min(axis=0), x.max(axis=0)])

    @cached_property
    def domain(self) -> Array:
        return domain_of(self.problem.series, self.learned)

    @cached_property
    def settling(self) -> Settling:
        usual = np.nanquantile(np.abs(self.residuals), 0.9, axis=0)
        least = 1e-3 * np.nanstd(self.problem.measured, axis=0)
        return Settling.measured(self.dynamics, self.problem.series, np.maximum(usual, least))

    @cached_property
    def doubt(self) -> Doubt:
        return Doubt(self.settling, self.gap, self.domain)

    def _along(self, part: torch.nn.Module, values: Array) -> list[Array]:
        state = torch.zeros(1, len(self.by_output), dtype=torch.float64)
        found = part(torch.tensor(values)[None], torch.tensor(self.problem.series.hours)[None], state)
        return [own[0].numpy() for own in found]

    @cached_property
    def sure(self) -> Mask:
        """The rows that are judged. A log that is nearly all gaps has to calibrate on the others too."""
        rows = self._along(self.doubt, self.problem.series.x)[1] == 0
        enough = np.isfinite(self.residuals[rows]).sum(axis=0).min() >= 30
        return rows if enough else self.problem.series.hours <= self.gap / 3600

    @cached_property
    def situation(self) -> Situation:
        return Situation(self.held_out)

    @cached_property
    def _points(self) -> Array:
        return self._along(self.situation, self.held_out)[0]

    @cached_property
    def intervals(self) -> list[PredictionInterval]:
        found, folds = [], self.problem.split.folds
        for residuals, least in zip(self.residuals.T, self.settling.negligible / 100, strict=True):
            rows = np.flatnonzero(self.sure & np.isfinite(residuals))
            rows = rows[evenly(len(rows), CALIBRATION_ROWS)]
            sizes = np.maximum(np.abs(residuals[rows]), least)
            found.append(PredictionInterval.calibrated(self._points[rows], sizes, folds[rows]))
        return found

    @cached_property
    def widths(self) -> Array:
        return np.column_stack([interval.half_width(self._points) for interval in self.intervals])

    @cached_property
    def limits(self) -> ResidualLimits:
        hours, rate = self.problem.series.hours.clip(max=self.gap / 3600), self.problem.config.false_warnings
        return ResidualLimits.calibrated(self.residuals, self.widths, hours, self.sure, rate)

    @cached_property
    def slope_errors(self) -> Array:
        """[inputs, outputs]: how far the folds disagree about each slope, by the jackknife, and some more."""
        series = self.problem.series
        steps, folds = series.scaling()["x_scale"], range(self.problem.split.count)
        models = [mixed([own.best.fit.by_fold[fold].model_ for own in self.by_output]) for fold in folds]
        each = np.array([slopes(model, series.x, steps) for model in models])
        share = np.where(series.x_kelvin > 0, WRONG_WARM_SLOPE, WRONG_SLOPE)[:, None]
        return np.hypot(
            STANDARD_ERRORS * np.sqrt(len(each) - 1) * each.std(axis=0), share * each.mean(axis=0)
        )

    def importance(self) -> list[Importance]:
        """Of each output, for its own winner."""
        winners = dict(zip(self.problem.outputs, (own.winner for own in self.by_output), strict=True))
        found = [
            entry
            for name, own in {own.winner: own for own in self.by_output}.items()
            for entry in permutation_importance(own, [key for key in winners if winners[key] == name])
        ]
        return sorted(found, key=lambda entry: self.problem.outputs.index(entry.output))

    def start(self) -> Dynamics:
        """For `start_from`: each output's winner, or where that is a tree or the like, the best other."""
        carried = [name for name, own in self.selection.results.items() if can_be_carried(own.fit.model)]
        names = [
            own.winner if own.winner in carried else min(carried, key=lambda name: own.scores[name].overall)
            for own in self.by_output
        ]
        return mixed([self.selection.results[name].fit.model.model_ for name in names])

    def module(self, exported: bool) -> BehaviourModule:
        """As it is `exported`, or with the fitted estimators themselves."""
        winners = {own.winner: own.best.fit.model for own in self.by_output}
        parts = {name: own.to_torch() if exported else own.model_ for name, own in winners.items()}
        return BehaviourModule(
            mixed([parts[own.winner] for own in self.by_output]),
            self.situation,
            [interval.to_torch() for interval in self.intervals],
            self.doubt,
            self.learned,
            self.slope_errors,
            # Few enough digits to survive a caller who keeps the history in single precision.
            mark=1 + zlib.crc32(self.held_out.astype(np.float32).tobytes()) % 2**23,
        )


def fit_behaviour(config: NormalBehaviourConfig, data: Dataset) -> BehaviourModel:
    problem = BehaviourProblem(config, data)
    selection = select(problem, config.lineup)
    by_output = [selection.by(lambda own, k=k: own.by_output[k]) for k in range(len(config.outputs))]  # type: ignore[misc]
    for name, own, measured in zip(config.outputs, by_output, problem.measured.T, strict=True):
        # A baseline that may win has lost only by the rule of one standard error.
        own.warn_if_weak(
            [key for key, one in own.candidates.items() if not one.may_win], name, np.nanstd(measured)
        )
    most = Counter(own.winner for own in by_output).most_common(1)[0][0]
    return BehaviourModel(
        problem, replace(selection, winner=most), by_output, longest_step(data.values[TIME])
    )
