"""Transfers a model to another unit: its weights as plain JSON, and a learner that starts from them."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch

from hydroml.arrays import Array
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.dynamic_learners import (
    NETWORKS,
    DynamicLearner,
    LinearLags,
    ScanNetwork,
    train,
)
from hydroml.learners.sequence.dynamic_networks import Adapted
from hydroml.learners.sequence.dynamics import SCALING, Dynamics, LinearOnLags, LogSeries, Mixture

Weights = Mapping[str, Any]
# How far two units are expected to differ, as shares of an output's rise.
GAIN, OFFSET = 0.2, 0.05
ALIKE = 8.0  # hours of residuals that are worth one independent value


def slopes(model: Dynamics, x: Array, steps: Array) -> Array:
    """[inputs, outputs]: how the steady outputs follow each input, on average over some rows of `x`."""
    rows = x[evenly(len(x), 50)]
    up, down = (
        model.steady((rows + sign * np.diag(steps)[:, None]).reshape(-1, len(steps))) for sign in (0.5, -0.5)
    )
    return (up - down).reshape(len(steps), len(rows), -1).mean(axis=1) / steps[:, None]


def can_be_carried(learner: object) -> bool:
    return isinstance(learner, LinearLags | ScanNetwork | FromParent)


def _layout(model: Any) -> dict[str, Any]:
    if isinstance(model, Adapted):
        return {"kind": "adapted", "parent": _layout(model.parent)}
    if isinstance(model, Mixture):
        return {"kind": "mixture", "parts": [_layout(part) for part in model.parts], "picks": model.picks}
    if isinstance(model, LinearOnLags):
        return {"kind": "lags", "lags": model.lags.hours}
    kind = next(name for name, own in NETWORKS.items() if isinstance(model, own))
    return {"kind": kind, "neurons": len(model.hidden.bias), "states": model.states}


def stored(model: Dynamics) -> dict[str, Any]:
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, **{k: v.numpy() for k, v in model.state_dict().items()})
    return {"layout": _layout(model), "arrays": base64.b64encode(file.getvalue()).decode()}


def restored(weights: Weights) -> Dynamics:
    with np.load(io.BytesIO(base64.b64decode(weights["arrays"])), allow_pickle=False) as file:
        arrays = dict(file)

    def built(layout: Weights, prefix: str) -> Dynamics:
        if layout["kind"] == "mixture":
            parts = [built(part, f"{prefix}parts.{k}.") for k, part in enumerate(layout["parts"])]
            return Mixture(parts, layout["picks"])
        scaling = {key: arrays[prefix + key] for key in SCALING}
        if layout["kind"] == "adapted":
            parent = built(layout["parent"], f"{prefix}parent.")
            return Adapted(parent, scaling, arrays[f"{prefix}idle"], arrays[f"{prefix}ambient"])
        if layout["kind"] == "lags":
            return LinearOnLags(scaling, layout["lags"])
        return NETWORKS[layout["kind"]](scaling, 1.0, layout["neurons"], layout["states"])

    model = built(weights["layout"], "").double().requires_grad_(False)
    model.load_state_dict({key: torch.tensor(value) for key, value in arrays.items()})
    return model


def mixed(models: Sequence[Dynamics]) -> Dynamics:
    """Takes output k from `models[k]`, and runs each model once."""
    parts = list(dict.fromkeys(models))
    return Mixture(parts, [parts.index(model) for model in models]) if len(parts) > 1 else parts[0]


class FromParent(DynamicLearner):
    """Learns each output's gain and offset, and the time constants. With `everything`, all other weights
    move too, in small steps."""

    def __init__(
        self, parent: Weights, everything: bool = False, epochs: int = 10, random_state: int = 0
    ) -> None:
        self.parent, self.everything, self.epochs, self.random_state = (
            parent,
            everything,
            epochs,
            random_state,
        )

    def described(self) -> dict[str, Any]:
        return {key: value for key, value in self.get_params().items() if key != "parent"}

    def fit(self, series: LogSeries) -> Self:
        parent, scaling, warm = restored(self.parent), series.scaling(), series.x_kelvin > 0
        ambient = slopes(parent, series.x[series.known], scaling["x_scale"]) * warm[:, None]
        lowest = np.min([own.numpy() for key, own in parent.named_buffers() if key.endswith("x_low")], axis=0)
        idle = parent.steady(np.where(warm, scaling["x_centre"], lowest)[None])[0]
        model = self.model_ = Adapted(parent, scaling, idle, ambient).double().requires_grad_(False)
        _fit_levels(model, series)
        for name, weights in model.named_parameters():
            weights.requires_grad_(self.everything or name.endswith("log_rate"))
        rate = 0.004 if self.everything else 0.02
        self.history_ = train(model, series, epochs=self.epochs, rate=rate, seed=self.random_state)
        _fit_levels(model, series)
        return self


def _fit_levels(model: Adapted, series: LogSeries) -> None:
    """The most probable gain and offset. A few days at one load cannot tell them apart, and then most of
    the difference goes to the gain: losses and coolers differ more than sensors do."""
    y = model.parent.along(series.x, series.hours * float(model.log_rate.exp()))
    rises = model.rise(torch.tensor(series.x), torch.tensor(y)).numpy()
    for k, (rise, miss) in enumerate(zip(rises.T, (series.y - y).T, strict=True)):
        rise, miss = rise[known := np.isfinite(miss)], miss[known]
        priors = np.array([GAIN, OFFSET * np.sqrt(np.mean(rise**2) + np.mean(miss**2))])
        terms = np.column_stack([rise, np.ones(len(rise))]) * priors
        left = miss - terms @ np.linalg.lstsq(terms, miss)[0]
        noise = left.var() * np.clip(ALIKE / series.step, 1, len(miss) / 10)
        found = np.linalg.lstsq(terms.T @ terms + noise * np.eye(2), terms.T @ miss)[0] * priors
        model.gain[k], model.offset[k] = found.tolist()
