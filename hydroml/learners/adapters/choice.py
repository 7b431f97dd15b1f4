"""Finds the adapter for a user's model. Each gives None for a model that cannot do its task."""

from typing import Any

from sklearn.base import is_outlier_detector, is_regressor

from hydroml.learners.adapters.lightning import LightningCandidate, LightningRegressor, LightningSequence
from hydroml.learners.adapters.sklearn import SklearnDetector, SklearnRegressor


def _is_estimator(model: Any) -> bool:
    return not isinstance(model, type) and hasattr(model, "__sklearn_tags__") and hasattr(model, "get_params")


def as_regressor(model: Any) -> LightningRegressor | SklearnRegressor | None:
    if isinstance(model, LightningCandidate):
        return LightningRegressor(model)
    return SklearnRegressor(model) if _is_estimator(model) and is_regressor(model) else None


def as_detector(model: Any) -> SklearnDetector | None:
    return SklearnDetector(model) if _is_estimator(model) and is_outlier_detector(model) else None


def as_sequence_model(model: Any) -> LightningSequence | None:
    return LightningSequence(model) if isinstance(model, LightningCandidate) else None
