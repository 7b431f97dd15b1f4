"""Models such as a user would write. This is also a file for --plugin."""

import lightning
import torch
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from torch import nn

import hydroml


class Net(lightning.LightningModule):
    def __init__(self, n_inputs, n_outputs, width=24):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(n_inputs, width), nn.Tanh(), nn.Linear(width, n_outputs))

    def forward(self, x):
        return self.layers(x)

    def training_step(self, batch, index):
        x, y = batch
        assert x.dtype == y.dtype == torch.float32
        assert y.shape == self(x).shape
        return nn.functional.mse_loss(self(x), y)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


class Validated(Net):
    """Without the last axis, and with early stopping of its own."""

    def forward(self, x):
        return self.layers(x)[:, 0]

    def validation_step(self, batch, index):
        self.log("held", self.training_step(batch, index))

    def configure_callbacks(self):
        return lightning.pytorch.callbacks.EarlyStopping("held")


class Recurrent(Net):
    """It reads its window in both directions, and so would see the future if it were given any."""

    def __init__(self, n_inputs, n_outputs):
        super().__init__(8, n_outputs)
        self.memory = nn.GRU(n_inputs, 4, batch_first=True, bidirectional=True)

    def forward(self, x):
        return self.layers(self.memory(x)[0][:, -1])


class Faulty(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        return self.misspelt


CANDIDATES = {
    "boosting": HistGradientBoostingRegressor(max_iter=40, learning_rate=0.3, min_samples_leaf=3),
    "my-net": hydroml.LightningCandidate(Net, max_epochs=15),
}
