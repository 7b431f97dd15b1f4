"""One version's ONNX file, with what a front end asks of it."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml.lifecycle.published import study_of
from hydroml.report.parts import labelled
from hydroml.studies.query import Query
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY
from hydroml_serve.monitoring.rules.residuals import UNSURE

TRIED_POINTS = 500
MOST_STEPS = 30  # for a model's memory to settle


@dataclass(frozen=True)
class StoredModel:
    """A model of a `FinishedRun`. `str(model)` is its name for `predict`, such as `"unit1@3"`.

    Parameters
    ----------
    name
        The model's name.
    version
        Its version.
    file
        Its ONNX file.

    Examples
    --------
    >>> model = run.models["unit1"]
    >>> model.answer(model.usual_point())["efficiency"]
    """

    name: str
    version: int
    file: Path

    def __str__(self) -> str:
        return f"{self.name}@{self.version}"

    @cached_property
    def _model(self) -> Model:
        return Model(self.file)

    @property
    def card(self) -> ModelCard:
        return self._model.card

    @property
    def exports(self) -> list[str]:
        """The kinds that `export` can make of it."""
        from hydroml.lifecycle.export.forms import KINDS

        return [kind for kind, (entry, _) in KINDS.items() if entry is None or entry in self.card.extras]

    @property
    def has_events(self) -> bool:
        """Whether `monitor` takes it."""
        return bool((study := study_of(self._model)) and study.monitor)

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The trained range of each input that `answer` needs. Empty for a model that takes recordings."""
        tensors = self._model.inputs
        needed = [own for own in self.card.inputs if not tensors[own.name].optional and own.name != ELAPSED]
        are_numbers = all(port.range and len(tensors[port.name].shape) == 1 for port in needed)
        return {port.name: port.ends for port in needed if are_numbers}

    def answer(self, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The outputs for numbers or arrays. A model with memory is given each row many times over."""
        given = {**inputs, ELAPSED: 0.0} if ELAPSED in self._model.inputs else inputs
        columns = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
        feed = {name: np.array(column, dtype=float) for name, column in zip(given, columns, strict=True)}
        answers = self._model(feed)
        steps = MOST_STEPS if HISTORY in answers else 0
        if UNSURE in answers:
            step = 0.9 * self.card.ports[ELAPSED].ends[1]  # a longer one would count as a gap
            feed[ELAPSED] = np.full(len(columns[0]), step)
            steps = int(min(np.nanmax(answers[UNSURE], initial=0) / step + 1, steps))
        for _ in range(steps):
            answers = self._model(feed | {HISTORY: answers[HISTORY]})
        return {name: own for name, own in answers.items() if name not in (HISTORY, UNSURE)}

    def usual_point(self) -> dict[str, float]:
        """A training row near the middle of the data, inside the valid region and without an alarm.

        Where the run's data does not hold the inputs, it is such a point within their ranges.
        """
        low, high = np.array(list(self.ranges.values())).T
        points = self._training_rows()
        if not len(points):
            points = low + np.random.default_rng(0).random((TRIED_POINTS, len(low))) * (high - low)
        answers = self.answer(dict(zip(self.ranges, points.T, strict=True)))
        unfit = ~answers["in_domain"] | answers.get("alarm", False) | ~answers.get("feasible", np.True_)
        distance = np.abs(points - np.median(points, axis=0)) / np.where(high > low, high - low, 1)
        best = np.lexsort([distance.mean(axis=1), unfit])[0]
        return dict(zip(self.ranges, points[best].tolist(), strict=True))

    def _training_rows(self) -> np.ndarray:
        titles = [labelled(name, self.card.ports[name].unit) for name in self.ranges]
        for file in self.file.parents[1].glob("data.*"):
            data = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
            if set(titles) <= set(data):
                rows = data[titles].dropna().to_numpy(dtype=float)
                return rows[:: max(len(rows) // TRIED_POINTS, 1)]
        return np.empty(0)

    def plot_over_time(
        self,
        data: Path,
        reading: Mapping[str, Any],
        answers: pd.DataFrame,
        events: pd.DataFrame | None,
    ) -> bytes | None:
        """A PNG of what `predict` and `monitor` gave for `data`. None if it has neither times nor events."""
        from hydroml.lifecycle.time_plot import time_plot
        from hydroml.report.figures import save_plot

        if not (
            plot := time_plot(Query(self._model, self.file, data, (), reading), answers, events, str(self))
        ):
            return None
        with tempfile.TemporaryDirectory() as folder:
            return save_plot(plot, Path(folder)).read_bytes()
