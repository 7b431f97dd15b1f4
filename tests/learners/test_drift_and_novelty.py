import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from scipy.stats import chi2

from hydroml.learners.detection.autoencoder import Autoencoder
from hydroml.learners.detection.drift import allowance, memory
from hydroml.learners.detection.novelty import Healthy, MapDistance, T2AndQ
from hydroml.learners.detection.windowed import MARGIN, Forecaster, MovingMean
from hydroml.learners.reduction.som import SelfOrganisingMap
from hydroml.learners.sequence.windows import Windows


def healthy(rows):
    return Healthy(rows, np.zeros(len(rows), int), np.zeros(rows.shape[1]))


def standard(*columns):
    x = np.column_stack(columns)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def arc(rows, seed):
    random = np.random.default_rng(seed)
    angle = random.uniform(0, np.pi, rows)
    return np.column_stack([np.cos(angle), np.sin(angle), angle - 1.5]) + random.normal(0, 0.02, (rows, 3))


@pytest.mark.parametrize("pole", [0, 0.5, 0.9])
def test_the_memory_of_a_first_order_process_is_its_closed_form(pole):
    x = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=(100_000, 1)), axis=0)
    assert memory(x)[0] == pytest.approx((1 + pole) / (1 - pole), rel=0.12)


def test_only_what_wanders_gets_room_and_not_a_load_cycle_or_a_change_of_state():
    noise, row = np.random.default_rng(0).normal(size=(6, 1000)), np.arange(1000)
    load, state = np.sin(2 * np.pi * row / 200), row // 500
    z = standard(
        noise[0],
        load + 0.02 * noise[1],
        load + 0.02 * noise[2],
        state + 0.02 * noise[3],
        row / 1000 + 0.01 * noise[4],
        row / 1000 + 0.01 * noise[5],
    )
    room = allowance(z, state)
    assert room[:4].tolist() == [0, 0, 0, 0]
    assert (room[4:] > 2).all()


def test_along_a_kept_component_the_score_is_hotellings_t2_over_its_limit():
    random = np.random.default_rng(0)
    x = standard(*(random.normal(size=20_000) + 0.1 * random.normal(size=(3, 20_000))))
    score = T2AndQ(healthy(x)).scores(np.full((1, 3), 4.0))
    assert score**2 == pytest.approx(16 / chi2.ppf(0.99, 1), rel=0.02)


@pytest.mark.parametrize("sensor", range(4))
def test_q_names_the_sensor_that_leaves_the_others(sensor):
    random = np.random.default_rng(0)
    x = standard(*(random.normal(size=2000) + [[0.02], [0.05], [0.1], [0.1]] * random.normal(size=(4, 2000))))
    score, parts = T2AndQ(healthy(x))(torch.tensor(np.eye(4)[[sensor]]))
    assert score > 1
    assert parts.argmax() == sensor


def test_a_map_and_an_autoencoder_see_a_row_inside_a_bend():
    own, inside = healthy(arc(1500, 0)), np.array([[0.0, 0.6, 0.0]])
    learner = Autoencoder(bottleneck=1, neurons=16, epochs=20).fit(own)
    network, history = learner.to_torch(), learner.history_
    for detector in network, MapDistance(own, SelfOrganisingMap()):
        assert detector.scores(inside) > 2 * np.quantile(detector.scores(arc(500, 1)), 0.99)
    assert history.curves["validation_loss"][-1] < history.curves["validation_loss"][0] / 4


def test_the_moving_mean_of_white_noise_scores_a_shift_by_the_root_of_its_window():
    noise = healthy(np.random.default_rng(0).normal(size=(20_000, 2)))
    shifted = healthy(np.tile([2.0, 0.0], (16, 1)))
    scores = MovingMean(16).fit(noise).detector_.scores_at(shifted, np.array([0, 15]))
    assert scores == pytest.approx([2, 2 * np.sqrt(16) / MARGIN], rel=0.05)


def test_no_window_joins_the_rows_either_side_of_those_held_out():
    kept = healthy(np.arange(8.0)[:, None]).take(np.arange(8) != 4)
    windows = Windows.ending_at(np.array([1, 3, 5]), kept.rows, kept.stretch, 3)
    assert [row[seen, 0].tolist() for row, seen in zip(windows.values, windows.seen, strict=True)] == [
        [0, 1],
        [1, 2, 3],
        [5, 6],
    ]


def test_a_forecaster_says_so_if_gaps_leave_it_no_windows():
    broken = healthy(np.random.default_rng(0).normal(size=(300, 2))).take(np.arange(300) % 10 > 0)
    with pytest.raises(ValueError, match="shorter `window`"):
        Forecaster().fit(broken)
