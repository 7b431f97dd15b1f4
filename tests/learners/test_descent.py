import io

import numpy as np
import pytest
import torch
from torch import nn

from hydroml.learners.training.descent import TrainingPlan, descend, seeded


def test_descent_stops_early_keeps_the_best_epoch_and_repeats_for_a_seed(capfd):
    x = torch.linspace(-1, 1, 64)[:, None]

    def fit():
        with seeded(0):
            line = nn.Linear(1, 1)
        # Training pulls the slope to 3, and passes the 2 that validation wants.
        plan = TrainingPlan(epochs=200, batch=32, rate=0.05, patience=3)
        return line, descend(line, lambda m, x, y: (m(x) - y).square().mean(), [x, 3 * x], [x, 2 * x], plan)

    (line, history), (_, again) = fit(), fit()
    assert line.weight.item() == pytest.approx(2, abs=0.1)
    assert np.argmin(history.curves["validation_loss"]) == len(history.curves["training_loss"]) - 4
    assert np.load(io.BytesIO(history.files["checkpoint.npz"]))["weight"] == line.weight.item()
    assert (history.curves, capfd.readouterr().err) == (again.curves, "")
