"""The candidates on the same folds, and the winner's chart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array
from hydroml.calibration.envelope import Envelope
from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.region import Region
from hydroml.studies.comparison import Fit, Score, cross_fit, warn_if_weak, winner_of
from hydroml.studies.operating_point.candidates import Locator, on_rows
from hydroml.studies.operating_point.config import OperatingPointConfig
from hydroml.studies.operating_point.data import CURVE, INPUTS, QUANTITIES, WITH_INTERVAL, Prototype
from hydroml.studies.operating_point.interval import Intervals, set_openings
from hydroml.studies.operating_point.model import PrototypeChart, Zones
from hydroml.studies.surfaces import candidates
from hydroml.studies.surfaces.surface import Split

PUBLISHED = "hermite"
# The two that fix the operating point.
SCORED = ("head", "discharge")


def spread_of(errors: Array) -> dict[str, float]:
    sizes = np.quantile(np.abs(errors), [0.5, 0.95, 1]).tolist()
    return dict(zip(("median", "p95", "max"), sizes, strict=True))


def _errors(fit: Fit, measured: Array) -> dict[str, Array]:
    return dict(zip(QUANTITIES, 100 * (fit.held_out / measured - 1).T, strict=True))


def _bands(split: Split, errors: Mapping[str, Array]) -> dict[str, PredictionInterval]:
    return {name: split.band(np.log1p(errors[name] / 100)) for name in WITH_INTERVAL}


@dataclass(frozen=True)
class Between:
    """The winner of random folds, tested again with whole openings held out."""

    split: Split
    errors: Mapping[str, Array]

    @classmethod
    def tested(cls, name: str, locator: Locator, data: Prototype, coordinates: Array) -> Self | None:
        if (openings := set_openings(coordinates[:, 0])) is None:
            return None
        split = Split.of(coordinates, openings, seed=0)
        if split.curves is None:
            return None
        points, measured = data.matrix(INPUTS), data.matrix(QUANTITIES)
        fits = cross_fit({name: locator}, points, measured, split.folds, None, "Testing between openings")
        return cls(split, _errors(fits[name], measured)) if fits else None

    def widened(self, on: Mapping[str, PredictionInterval]) -> Intervals:
        return Intervals(on, _bands(self.split, self.errors), np.unique(np.asarray(self.split.curves)))

    def head_error(self) -> dict[str, float]:
        return spread_of(self.errors["head"][self.split.scored])


@dataclass(frozen=True)
class ChartSelection:
    split: Split
    fits: Mapping[str, Fit]
    errors: Mapping[str, Mapping[str, Array]]  # of each candidate in each quantity: held out, in per cent
    scores: Mapping[str, Score]
    winner: str
    between: Between | None
    chart: PrototypeChart

    @classmethod
    def of(cls, config: OperatingPointConfig, data: Prototype) -> Self:
        points, measured = data.matrix(INPUTS), data.matrix(QUANTITIES)
        # For the region and the intervals. Each candidate fits its own inside the fold.
        envelope = Envelope.around(points, logarithmic=True)
        split = Split.of(on_rows(envelope, points), data.values.get(CURVE), config.seed)
        locators = {
            name: Locator(learner, config.machine, name == PUBLISHED)
            for name, learner in candidates.build(config.candidates, config.seed).items()
        }
        fits = cross_fit(locators, points, measured, split.folds, split.curves, "Fitting the chart")
        errors = {name: _errors(fit, measured) for name, fit in fits.items()}
        scores = {
            name: split.score(np.sqrt(np.mean([own[quantity] ** 2 for quantity in SCORED], axis=0)))
            for name, own in errors.items()
        }
        winner = winner_of(config.name, scores, [candidates.BASELINE])
        spread = 100 * np.sqrt(np.log(data.matrix(SCORED)).var(axis=0).mean())
        warn_if_weak("head and discharge", scores, winner, [candidates.BASELINE], spread)
        locator = fits[winner].learner
        assert isinstance(locator, Locator)
        between = None if config.curves else Between.tested(winner, locator, data, split.points)
        on = _bands(split, errors[winner])
        intervals = between.widened(on) if between else Intervals(on)
        zones = Zones(config.zones, config.machine) if config.zones else None
        chart = PrototypeChart(locator, envelope, Region.around(split.points), intervals, zones)
        return cls(split, fits, errors, scores, winner, between, chart)

    def metrics(self, candidate: str) -> dict[str, float]:
        """In per cent. The spread of the head's error is over every point, the outermost included."""
        errors, score = self.errors[candidate], self.scores[candidate]
        return {
            "rmse": score.overall,
            "rmse_standard_error": score.standard_error,
            **{f"head_{key}": value for key, value in spread_of(errors["head"]).items()},
            **{f"{name}_rmse": self.split.score(errors[name]).overall for name in WITH_INTERVAL[:3]},
            "seconds": self.fits[candidate].seconds,
        }
