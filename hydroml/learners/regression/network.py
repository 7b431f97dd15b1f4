"""Networks of one tanh layer, trained by Levenberg–Marquardt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import ExportableLearner, Frozen
from hydroml.learners.training import levenberg
from hydroml.learners.training.folds import inner_folds


class Network(ExportableLearner):
    """The mean of the best `members` among many randomly started networks.

    Inner folds choose among the sizes in `neurons`, with `starts` networks on each fold. Those networks
    stop early on their fold, and the best of them are the result. With `bayesian`, MacKay's evidence
    updates take the place of early stopping, and `starts` networks of the chosen size see all the data.
    """

    def __init__(
        self,
        neurons: int | Sequence[int] = (4, 8, 12),
        starts: int = 2,
        members: int = 1,
        bayesian: bool = False,
        folds: int = 5,
        steps: int = 100,
        patience: int = 10,
        random_state: int = 0,
    ) -> None:
        self.neurons = neurons
        self.starts = starts
        self.members = members
        self.bayesian = bayesian
        self.folds = folds
        self.steps = steps
        self.patience = patience
        self.random_state = random_state

    def summary(self) -> dict[str, Any]:
        chosen = {"neurons": self.neurons_, "members": len(self.hidden_) // self.neurons_}
        return chosen | ({"effective_weights": round(self.effective_weights_, 1)} if self.bayesian else {})

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        generator = torch.Generator().manual_seed(self.random_state)
        schedule = levenberg.Schedule(
            self.steps, patience=None if self.bayesian else self.patience, bayesian=self.bayesian
        )

        def train(neurons: int, networks: int, use: Tensor | None) -> levenberg.TrainedNetworks:
            weights = levenberg.random_weights(networks, u.shape[1], neurons, generator)
            return levenberg.train(torch.from_numpy(u), torch.from_numpy(v), weights, schedule, use)

        sizes = np.atleast_1d(self.neurons).tolist()
        self.neurons_ = sizes[0]
        if len(sizes) > 1 or not self.bayesian:
            use = self._training_masks(u, groups)
            trials = {int(size): train(size, len(use), use) for size in sizes}
            self.size_errors_ = {
                size: float(trial.held_out_error.view(self.starts, -1).min(0).values.sum() / len(u)) ** 0.5
                * float(self.y_box_.half)
                for size, trial in trials.items()
            }
            self.neurons_ = min(self.size_errors_, key=self.size_errors_.__getitem__)
            trained = trials[self.neurons_]
            errors = trained.training_error * use.sum(1) + trained.held_out_error
        if self.bayesian:
            trained = train(self.neurons_, max(self.starts, self.members), None)
            errors = trained.training_error
        self._merge(trained, errors.argsort(stable=True)[: self.members], u.shape[1])

    def _training_masks(self, u: Array, groups: Indices | None) -> Tensor:
        folds = inner_folds(u, groups, self.folds, self.random_state)
        return torch.from_numpy(folds != np.arange(max(folds.max(), 1) + 1)[:, None]).repeat(self.starts, 1)

    def _merge(self, trained: levenberg.TrainedNetworks, best: Tensor, inputs: int) -> None:
        """The mean of several such networks is one wider network."""
        hidden, output = levenberg.split(trained.weights[best], inputs)
        self.hidden_ = hidden.flatten(0, 1).numpy()
        self.output_ = output[:, 0, :-1].flatten().numpy() / len(best)
        self.offset_ = float(output[:, 0, -1].mean())
        self.effective_weights_ = float(trained.effective_weights[best].mean())

    def _predict(self, u: Array) -> Array:
        return np.tanh(u @ self.hidden_[:, :-1].T + self.hidden_[:, -1]) @ self.output_ + self.offset_

    def _module(self) -> nn.Module:
        return _TanhLayer(
            slopes=self.hidden_[:, :-1].T,
            biases=self.hidden_[:, -1],
            output=self.output_,
            offset=self.offset_,
        )


class _TanhLayer(Frozen):
    def forward(self, u: Tensor) -> Tensor:
        return (u @ self.slopes + self.biases).tanh() @ self.output + self.offset
