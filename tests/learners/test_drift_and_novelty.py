import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from scipy.stats import chi2

from hydroml.learners.detection.autoencoder import Autoencoder
from hydroml.learners.detection.drift import allowance, memory
from hydroml.learners.detection.novelty import Healthy, MapDistance, T2AndQ
from hydroml.learners.reduction.som import SelfOrganisingMap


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
