"""Any scikit-learn regressor, pipeline or outlier detector, exported by skl2onnx."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import onnx
import torch
from sklearn.base import BaseEstimator, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.utils import get_tags
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.graphs import OPSET, OnnxGraph, quiet
from hydroml.learners.adapters.base import Adapter, checked_graph, examples_of
from hydroml.learners.base import Box, ExportableLearner
from hydroml.learners.detection.novelty import Detector, DetectorLearner, Healthy, InputLimits
from hydroml.learners.training.seeds import seeded


@contextmanager
def _fresh(model: Any, seed: int) -> Iterator[Any]:
    """An unfitted copy to fit. The study's seed goes wherever the user has set none."""
    copy = clone(model)
    unset = [
        key for key, value in copy.get_params().items() if key.endswith("random_state") and value is None
    ]
    with seeded(seed):
        yield copy.set_params(**dict.fromkeys(unset, seed))


def _converted(model: Any, examples: np.ndarray) -> onnx.ModelProto:
    import skl2onnx

    with quiet():
        proto: onnx.ModelProto = skl2onnx.to_onnx(
            model, examples[:1], target_opset={"": OPSET, "ai.onnx.ml": 3}
        )
    return proto


def _needs_own_unit(model: Any) -> bool:
    """Whether it takes only positive targets, which scaling would shift below zero."""
    parts = [model, *model.get_params().values()]
    return any(
        isinstance(part, TransformedTargetRegressor)
        or (isinstance(part, str) and part in ("poisson", "gamma"))
        or (isinstance(part, BaseEstimator) and get_tags(part).target_tags.positive_only)
        for part in parts
    )


class SklearnRegressor(Adapter, ExportableLearner):
    """It is fitted with `fit(X, y)` alone. Once it is exported, it answers from its ONNX graph."""

    def __init__(self, model: Any, random_state: int = 0) -> None:
        self.model = model
        self.random_state = random_state

    def _target_box(self, target: Array) -> Box:
        return Box(np.zeros(()), np.ones(())) if _needs_own_unit(self.model) else Box.around(target)

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        with _fresh(self.model, self.random_state) as self.model_:
            self.model_.fit(u.astype(np.float32), v)
        self.examples_ = examples_of(u)
        self.graph_: OnnxGraph | None = None

    def _predict(self, u: Array) -> Array:
        if self.graph_:
            return self.graph_(torch.from_numpy(u)).numpy()
        return np.asarray(self.model_.predict(u.astype(np.float32)), dtype=np.float64).reshape(len(u))

    def _module(self) -> nn.Module:
        if not self.graph_:
            self.graph_ = checked_graph(
                _converted(self.model_, self.examples_), self.examples_, self._predict
            )
        return self.graph_


class _Distance(Detector):
    """A decision function as a distance: 0 for the most usual healthy rows, and 1 near their edge.

    A user's model does not say which inputs caused its score, so the contributions come from `InputLimits`.
    """

    def __init__(self, healthy: Healthy, decision: Any) -> None:
        edge, usual = np.quantile(decision(torch.from_numpy(healthy.z)).numpy(), [0.05, 0.95])
        width = max(usual - edge, 1e-6 * abs(usual), 1e-30)
        super().__init__(centre=healthy.centre, scale=healthy.scale, usual=usual, width=width, zero=0.0)
        self.decision, self.limits = decision, InputLimits(healthy)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        decision = self.decision((rows - self.centre) / self.scale)
        return ((self.usual - decision) / self.width).maximum(self.zero), self.limits(rows)[1]


class SklearnDetector(Adapter, DetectorLearner):
    """It is fitted on the standardised healthy rows, and must have a `decision_function`."""

    def __init__(self, model: Any, random_state: int = 0) -> None:
        self.model = model
        self.random_state = random_state

    def _detector(self, healthy: Healthy) -> Detector:
        with _fresh(self.model, self.random_state) as self.model_:
            # Without this, LocalOutlierFactor scores only the rows that it was fitted on.
            self.model_.set_params(
                **{key: True for key in self.model_.get_params() if key.endswith("novelty")}
            )
            self.model_.fit(healthy.z.astype(np.float32))
        self.examples_ = examples_of(healthy.z)
        return _Distance(healthy, lambda z: torch.from_numpy(self._decision(z.numpy())))

    def _decision(self, z: np.ndarray) -> Array:
        return np.asarray(self.model_.decision_function(z.astype(np.float32)), dtype=np.float64)

    def to_torch(self) -> Detector:
        if not isinstance(self.detector_.decision, OnnxGraph):
            proto = _converted(self.model_, self.examples_)
            # Its label is of no use, since the study sets the limit itself.
            for output in [output for output in proto.graph.output if output.name != "scores"]:
                proto.graph.output.remove(output)
            self.detector_.decision = checked_graph(proto, self.examples_, self._decision)
        return self.detector_
