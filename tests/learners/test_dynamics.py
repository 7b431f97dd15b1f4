"""Models of a log at uneven steps, against closed forms and a plain loop."""

import json

import numpy as np
import pytest
import torch

from hydroml.calibration.settling import Settling, time_constants
from hydroml.learners.sequence.dynamic_learners import LinearLags, NetworkLags, ScanNetwork
from hydroml.learners.sequence.dynamics import COLD, LogSeries
from hydroml.learners.sequence.scan import relaxed, scan
from hydroml.learners.sequence.transfer import FromParent, mixed, restored, stored
from hydroml.selection.splitters import by_time_apart


def body(hours_to_warm, rows=1500, seed=0, gain=30.0, offset=0.0):
    """One body that its load warms above the water, solved exactly over uneven steps."""
    random = np.random.default_rng(seed)
    hours, load = random.uniform(0.05, 0.4, rows), np.repeat(random.uniform(0, 1, rows // 50), 50)
    water = 10 + 2 * np.sin(np.cumsum(hours) / 9)
    y, hours[0] = np.zeros(rows), COLD
    for row in range(rows):
        target = water[row] + gain * load[row] ** 2 + offset
        y[row] = target + (y[row - 1] - target) * np.exp(-hours[row] / hours_to_warm)
    return LogSeries(np.column_stack([load, water]), hours, y[:, None], np.array([0, 1.0]), np.ones(1))


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 37])
def test_the_scan_and_its_gradient_equal_those_of_a_loop(steps):
    torch.manual_seed(0)
    given = [torch.rand(shape).double().requires_grad_() for shape in [(2, steps, 3), (2, steps, 3), (2, 3)]]
    state, looped = given[2], []
    for step in range(steps):
        looped.append(state := given[0][:, step] * state + given[1][:, step])
    weights = torch.rand(2, steps, 3)
    ours, theirs = (
        (h, *torch.autograd.grad((h * weights).sum(), given)) for h in (scan(*given), torch.stack(looped, 1))
    )
    torch.testing.assert_close(ours, theirs)


def test_a_state_decays_by_the_time_that_has_passed_however_it_is_cut_into_steps():
    hours = torch.tensor([[0.1, 0.0, 2.0, 0.4]])
    states = relaxed(torch.zeros(1, 4, 1), torch.tensor(0.5), hours, torch.ones(1, 1))
    np.testing.assert_allclose(states[0, :, 0], np.exp(-0.5 * np.cumsum(hours[0].numpy())), rtol=1e-6)


def test_a_cold_start_is_unsure_for_as_long_as_its_error_takes_to_decay():
    series = body(4.0)
    model = LinearLags([4.0]).fit(series).model_
    settling = Settling.measured(model, series, np.array([0.3]))
    assert time_constants(model, series) == pytest.approx([4.0], rel=0.05)
    assert settling.unsure_hours == pytest.approx(4.0 * np.log(settling.size / 0.3), rel=0.15)
    assert time_constants(LinearLags(()).fit(series).model_, series) == [0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["thermal", "state-space"])
def test_a_network_finds_the_time_constant_of_a_body(kind):
    model, later = ScanNetwork(kind, states=8, epochs=15).fit(body(2.5)).model_, body(2.5, seed=1)
    assert time_constants(model, later) == pytest.approx([2.5], rel=0.15)
    assert np.std(model.along(later.x, later.hours) - later.y) < 0.1 * later.y.std()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["thermal", "state-space", "tcn", "gru"])
def test_a_network_gives_the_same_step_by_step_and_never_looks_ahead(kind):
    series = body(2.0, 200)
    model = (NetworkLags if kind in ("tcn", "gru") else ScanNetwork)(kind, epochs=1).fit(series).model_
    state, stepped = torch.zeros(1, model.memory).double(), []
    for x, hours in zip(torch.tensor(series.x), torch.tensor(series.hours), strict=True):
        y, state = model(x[None, None], hours[None, None], state)
        stepped.append(y[0, 0].numpy())
    np.testing.assert_allclose(model.along(series.x, series.hours), stepped, rtol=1e-9)


@pytest.mark.slow
def test_a_few_days_adapt_a_model_to_a_warmer_sister_and_the_result_survives_json():
    parent = stored(mixed([LinearLags([2.0]).fit(body(2.0)).model_]))
    adapted = FromParent(parent, epochs=3).fit(body(2.0, 300, 1, gain=36, offset=2)).model_
    later, again = body(2.0, seed=2, gain=36, offset=2), restored(json.loads(json.dumps(stored(adapted))))
    assert np.abs(adapted.along(later.x, later.hours) - later.y).mean() < 0.3
    np.testing.assert_array_equal(again.along(later.x, later.hours), adapted.along(later.x, later.hours))


def test_no_row_within_the_buffer_of_a_block_is_fitted_on():
    times = np.cumsum(np.random.default_rng(0).uniform(1, 5, 500))
    split = by_time_apart(times, 20)
    for fold in range(5):
        apart = np.abs(times[:, None] - times[split.folds == fold]).min(axis=1)
        np.testing.assert_array_equal(split.training(fold), apart > 20)
    assert split.training(5).all()
