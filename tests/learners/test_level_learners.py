import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from statsmodels.nonparametric.smoothers_lowess import lowess

from hydroml.calibration.drift_limit import DriftLimit
from hydroml.learners.reduction.cells import cell_means, cells_of
from hydroml.learners.regression.levels import LogNetwork, LogSpline, ScatterNetwork
from hydroml.learners.regression.linear import LinearRegression, TableInterpolation
from hydroml.learners.regression.lowess import Lowess


def test_lowess_matches_statsmodels():
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 200)
    y = np.sin(x) + random.normal(0, 0.2, 200)
    expected = lowess(y, x, frac=40 / 200, it=0, return_sorted=False)
    np.testing.assert_allclose(Lowess([40]).fit(x[:, None], y).predict(x[:, None]), expected, atol=1e-6)


@pytest.mark.parametrize("learner", [LinearRegression(), TableInterpolation(), Lowess()])
def test_every_baseline_recovers_a_plane(learner):
    points = np.random.default_rng(0).uniform(0, 1, (500, 2))
    learner.fit(points, 2 + points @ [3, -1])
    assert learner.predict([[0.5, 0.4]])[0] == pytest.approx(3.1, abs=1e-5)


def test_cells_are_bounded_keep_groups_apart_and_give_a_crowd_its_weight():
    points = np.concatenate([np.linspace(0, 1, 2000), np.full(8000, 0.5)])[:, None]
    groups = np.arange(10_000) % 2
    cell = cells_of(points, 200, groups)
    assert cell.max() == 199
    assert set(cell_means(cell, groups[:, None]).ravel()) == {0, 1}
    assert len(np.unique(cell[2000:])) > 20  # a grid would give it one in each group


@pytest.mark.parametrize("learner", [LogSpline(max_centres=30), LogNetwork((3,), 1, 1, True, steps=30)])
def test_a_fit_of_logarithms_gives_the_mean_and_not_the_median(learner):
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, (3000, 1))
    learner.fit(x, np.exp(3 * x[:, 0] + random.normal(0, 0.5, 3000)))
    at = np.array([[0.2], [0.8]])
    np.testing.assert_allclose(learner.predict(at), np.exp(3 * at[:, 0] + 0.5**2 / 2), rtol=0.05)
    np.testing.assert_allclose(learner.to_torch()(torch.tensor(at)), learner.predict(at), rtol=1e-9)


def test_the_scatter_network_finds_where_the_scatter_is_and_skips_gaps():
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, (3000, 1))
    y = 2 * np.exp(random.normal(0, 0.03 + 0.2 * x, (3000, 2)))
    y[::3, 1] = np.nan
    level, scatter = ScatterNetwork(steps=240).fit(x, y).level_and_scatter([[0.1], [0.9]])
    np.testing.assert_allclose(level, 2, rtol=0.05)
    np.testing.assert_allclose(scatter, [[0.05] * 2, [0.21] * 2], rtol=0.2)


def correlated(rows, correlation, seed):
    return lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], np.random.default_rng(seed).normal(size=rows)
    )


@pytest.mark.parametrize("correlation", [0, 0.9, 0.98])
def test_the_false_warning_rate_holds_for_correlated_residuals(correlation):
    one_stretch = np.zeros(100_000, dtype=int)
    false = sum(
        DriftLimit.calibrated(correlated(3000, correlation, seed), one_stretch[:3000], 1 / 5000, 0).count(
            correlated(100_000, correlation, 100 + seed), one_stretch
        )
        for seed in range(5)
    )
    assert false <= 500_000 / 5000


def test_the_running_mean_follows_its_closed_form_and_starts_anew_after_a_gap():
    mean = DriftLimit(1.0).mean(np.full(20, 2.0), np.repeat([0, 1], 10))
    np.testing.assert_allclose(mean, np.tile(2 * (1 - 0.95 ** np.arange(1, 11)), 2))


def test_one_wild_sample_gives_no_warning():
    scores = np.zeros(100)
    scores[50] = 1e9
    assert not DriftLimit(1.0).raised(scores, np.zeros(100, dtype=int)).any()
