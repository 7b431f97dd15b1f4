"""A model with a history answers many rows in few calls, as it does with a call for each row."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.lanes import answer_in_turn
from onnx_files import card_as_metadata, graph

ROWS = 3000
LEVEL = np.random.default_rng(0).normal(size=ROWS)
NEVER = np.zeros(ROWS, bool)


class Recurrence(Model):
    """`step` makes `new` [n, 1] of `x` and `old`. Without a history, `old` is 2."""

    def __init__(self, step, constant):
        text = f"""recurrence (double[n] level, double[?, 1] history)
        => (double[n, 1] new, double[n, 1] history_next)
        <double[1, 1] history = {{2}}, int64[1] axis = {{1}}, double c = {{{constant}}}> {{
        x = Unsqueeze(level, axis)
        shape = Shape(x)
        old = Expand(history, shape)
        {step}
        history_next = Identity(new) }}"""
        ports = {"inputs": [{"name": "level"}], "outputs": [{"name": "new"}, {"name": "history"}]}
        super().__init__(graph(text, **card_as_metadata({"study": "test"} | ports)))
        self.calls = 0

    def __call__(self, feed):
        self.calls += 1
        return super().__call__(feed)

    def along(self, level, cold=NEVER, **more):
        outputs, history = answer_in_turn(self, {"level": level}, cold, **more)
        assert history.tolist() == outputs["new"][-1:].tolist()
        return outputs["new"][:, 0]


@pytest.mark.parametrize("kept", [0.5, 0.99, 0.9999, 1.0])
def test_a_linear_memory_of_any_length_gives_scipys_filter_in_few_calls(kept):
    model = Recurrence("rest = Mul(old, c) new = Add(rest, x)", kept)
    found = model.along(LEVEL, history=[[7.0]])
    np.testing.assert_allclose(found, lfilter([1], [1, -kept], LEVEL, zi=[7 * kept])[0], atol=1e-10)
    assert model.calls < ROWS / 10


def test_a_cold_row_and_the_row_after_a_nan_start_from_the_models_own_default():
    level, cold = LEVEL.copy(), np.isin(np.arange(ROWS), [0, 65, 66, 1500])
    level[2000] = np.nan
    parts = [2 + np.cumsum(part) for part in np.split(level, [65, 66, 1500, 2001])]
    found = Recurrence("new = Add(old, x)", 0).along(level, cold, history=[[7.0]])
    np.testing.assert_allclose(found, np.concatenate(parts), atol=1e-10)


@pytest.mark.parametrize(("period", "most_calls"), [(7, ROWS / 10), (1, 2 * ROWS)])
def test_a_count_that_is_never_forgotten_is_right_and_quick_where_its_period_is_known(period, most_calls):
    model = Recurrence("sum = Add(old, x) new = Mod <fmod = 1> (sum, c)", 7)
    found = model.along(np.ones(ROWS), np.arange(ROWS) == 2900, period=period)
    assert found.tolist() == [(3 + row) % 7 for row in (*range(2900), *range(100))]
    assert model.calls < most_calls


def test_a_memory_that_is_not_linear_and_never_fades_gives_the_running_maximum():
    found = Recurrence("new = Max(old, x)", 0).along(LEVEL)
    np.testing.assert_allclose(found, np.maximum.accumulate(LEVEL.clip(2)), rtol=1e-11)
