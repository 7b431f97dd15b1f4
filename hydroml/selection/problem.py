"""What a study tells the cross-validation: its rows, how to fit on some, and how to score on the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.selection.candidates import Candidate
from hydroml.selection.scores import Score
from hydroml.selection.search_space import FoldSearch
from hydroml.selection.splitters import Split

M = TypeVar("M")  # a fitted model: it has `described()`, `to_torch()`, and may have a `history_`


@dataclass(frozen=True)
class CrossFit(Generic[M]):
    """One candidate, fitted without each fold in turn, and on all rows."""

    name: str
    model: M  # fitted on every row
    by_fold: Sequence[M]
    held_out: Array  # each row's prediction by the model that did not see its fold; NaN where there is none
    seconds: float
    searches: Sequence[FoldSearch] = ()  # if it was tuned: for each fold, and last for `model`


@dataclass(frozen=True)
class Scored(Generic[M]):
    """A study that keeps more of each candidate extends this."""

    fit: CrossFit[M]
    score: Score
    metrics: Mapping[str, float]  # beside the score


S = TypeVar("S", bound=Scored[Any])


class Problem(Generic[M, S]):
    """One quantity to predict, or one alarm to learn.

    `fit` gets only what `training_fold` made of the training rows, so all that it learns comes from them.
    """

    metric: ClassVar[str] = "rmse"
    # Also gives the standard error as METRIC_se, for the studies that were released with that name.
    short_alias: ClassVar[bool] = False

    name: str
    split: Split
    measured: Array  # [rows], or [rows, outputs]
    seed: int

    @property
    def outputs(self) -> Sequence[str]:
        """What the first columns of a prediction hold."""
        return [self.name]

    @property
    def predicted_rows(self) -> Mask:
        return self.split.folds >= 0

    @property
    def judged_rows(self) -> Mask:
        """Those whose errors make the score."""
        return self.predicted_rows & self.split.scored

    @property
    def constant_score(self) -> float | None:
        """The score of a model that always gives the same answer, where that has a meaning."""
        return float(np.std(self.measured[self.split.scored]))

    def training_fold(self, rows: Mask) -> Any:
        """What all candidates share when they are fitted on these rows."""
        return rows

    def fit(self, candidate: Candidate, fold: Any) -> M:
        raise NotImplementedError

    def predict(self, model: M, rows: Mask) -> Array:
        raise NotImplementedError

    def score(self, fit: CrossFit[M]) -> S:
        """The study's own ordering of the candidates."""
        raise NotImplementedError

    def validation_loss(self, model: M, rows: Mask) -> float:
        """What a search minimises. Of several outputs, whose units may differ, the geometric mean RMSE."""
        measured = self.measured[rows].reshape(int(rows.sum()), -1)
        predicted = self.predict(model, rows).reshape(len(measured), -1)[:, : measured.shape[1]]
        squares = [
            np.mean(errors[known] ** 2)
            for errors, known in zip((predicted - measured).T, np.isfinite(measured).T, strict=True)
            if known.any()
        ]
        return float(np.exp(np.mean(np.log(np.maximum(squares, 1e-300))) / 2)) if squares else 0.0

    def inputs_of(self, fit: CrossFit[M]) -> Sequence[str]:
        """The inputs that `shuffled` takes. Without any, the report does not say which inputs matter."""
        return ()

    def shuffled(self, name: str, order: Indices) -> Self:
        """The same problem, but that each row has this input from the row that `order` gives for it."""
        raise NotImplementedError

    def check_export(self, model: M) -> None:
        """Raises if the model has no ONNX form."""
        model.to_torch()  # type: ignore[attr-defined]

    def held_out(self, by_fold: Sequence[M], rows: Mask) -> Array:
        """The predictions for `rows`, each by the model that did not see its fold, and NaN elsewhere."""
        parts = [
            (own, model) for k, model in enumerate(by_fold) if (own := rows & (self.split.folds == k)).any()
        ]
        answers = [self.predict(model, own) for own, model in parts]
        result = np.full((len(rows), *answers[0].shape[1:]), np.nan)
        for (own, _), answer in zip(parts, answers, strict=True):
            result[own] = answer
        return result

    def rmse(self, residuals: Array) -> Score:
        return Score.rmse(residuals[self.split.scored], self.split.folds[self.split.scored])
