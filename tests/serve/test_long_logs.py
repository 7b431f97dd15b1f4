"""The engine's short cuts through a long log change nothing."""

import numpy as np
import pytest

from hydroml_serve.errors import Refusal
from hydroml_serve.models.model import Model
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.samples import Samples
from hydroml_serve.monitoring.watch import Watch
from long_logs import assert_judged_as_row_by_row
from onnx_files import WEAR, card_as_metadata, graph
from plants import LEVELS

ROWS = 1200
# Its novelty is the sum of the last three rows, which its history holds.
SUMS = graph(
    """sums (double[n] level, double[?, 2] history)
    => (double[n] novelty, double[n, 1] contributions, double[n, 2] history_next)
    <double[1, 2] history = {0, 0}, int64[1] one = {1}, int64[1] three = {3}, double[1, 2] none = {0, 0}> {
    contributions = Unsqueeze(level, one)
    zeros = Mul(contributions, none)
    before = Add(history, zeros)
    window = Concat <axis = 1> (before, contributions)
    novelty = ReduceSum <keepdims = 0> (window, one)
    history_next = Slice(window, one, three, one) }""",
    **card_as_metadata(
        {
            "study": "states",
            "persistence": 3,
            "window": {"length": 3},
            "inputs": [{"name": "level", "range": [0, 1]}, {"name": "history", "optional": True}],
            "outputs": [{"name": name} for name in ("novelty", "contributions", "history")],
        }
    ),
)
HEALTHY = {
    "levels": (LEVELS(), {"head": 100, "overall": 1}),
    "wear": (WEAR, {"level": 0.5}),
    "sums": (SUMS, {"level": 0.25}),
}


def faulty(usual, random):
    values = {name: size * random.lognormal(0, 0.05, ROWS) for name, size in usual.items()}
    for fault in ["hole", "freeze", "rise", "burst"] * 2:
        own, at = values[random.choice(list(values))], random.integers(ROWS - 5)
        span = slice(at, at + random.choice([1, 5, 12, 60]))
        own[span] = {"hole": np.nan, "freeze": own[at], "rise": 1.7 * own[span], "burst": 4 * own[span]}[
            fault
        ]
    # In 512ths, a sum is the same in any order.
    values = {name: np.round(512 * own) / 512 for name, own in values.items()}
    return np.cumsum(60 * random.choice([1, 1.1, 20], ROWS, p=[0.9, 0.097, 0.003])), values


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", HEALTHY)
def test_a_long_log_gives_the_events_answers_and_memory_of_short_pieces(name, seed):
    content, usual = HEALTHY[name]
    log = faulty(usual, np.random.default_rng(seed))
    most_judged, rounding = {"levels": (0.7, 1e-12), "wear": (1, 0), "sums": (0.7, 0)}[name]
    assert_judged_as_row_by_row(Model(content), *log, most_judged, rounding)


def test_a_sensors_habits_after_a_very_long_log_are_those_after_its_pieces():
    level = np.round(np.random.default_rng(0).normal(0.5, 0.01, 9000), 3)
    level[8900:8950] = 0.5
    assert_judged_as_row_by_row(Model(WEAR), 60.0 * np.arange(len(level)), {"level": level})


def test_a_window_is_summed_from_a_cold_start_after_each_hole():
    model, level = Model(SUMS), np.arange(ROWS) % 7 / 100
    level[500] = np.nan
    answers = Watch(rule_for(model.card), model).take(np.arange(ROWS) * 60.0, {"level": level})
    sums = [np.convolve(part, np.ones(3))[:-2] for part in (level[:500], level[501:])]
    assert [own["novelty"] for own in answers if own] == pytest.approx(np.concatenate(sums))


def test_posted_day_numbers_are_not_taken_for_seconds():
    days = [45_729.5, 45_729.51, 45_729.52]
    with pytest.raises(Refusal, match="day numbers"):
        Samples.with_times(PostedTable.from_columns({"time": days}), [], None, None)
    assert (
        Samples.with_times(PostedTable.from_columns({"time [s]": days}), [], None, None).times[0] == days[0]
    )
