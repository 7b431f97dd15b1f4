import numpy as np
import pytest
import torch

from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.region import Region
from hydroml.learners.training.folds import group_folds, point_folds

SQUARE = np.random.default_rng(0).uniform(-1, 1, (900, 2))


@pytest.mark.parametrize(
    ("points", "inside", "outside"),
    [
        (SQUARE[SQUARE.sum(1) < 0], [-0.5, -0.2], [0.3, 0.3]),
        (SQUARE[SQUARE.min(1) < -0.3], [-0.6, 0.5], [0.2, 0.2]),
        (SQUARE[np.hypot(*SQUARE.T) > 0.65], [0.8, 0.1], [0, 0]),
        (SQUARE[np.abs(SQUARE[:, 0]) > 0.5], [0.75, 0], [0, 0]),
        (SQUARE[np.abs(SQUARE[:, 0]) > 0.5, :1], [0.75], [0]),
    ],
    ids=["triangle", "L", "ring", "two islands", "gap in one input"],
)
def test_the_region_follows_the_outline(points, inside, outside):
    region = Region.around(points)
    assert region.contains(points).all()
    assert region.contains(np.array([inside, outside], float)).tolist() == [True, False]


@pytest.mark.parametrize("inputs", [2, 3, 4])
def test_a_filled_box_has_no_holes(inputs):
    random = np.random.default_rng(inputs)
    region = Region.around(random.uniform(-1, 1, (400, inputs)))
    assert region.contains(random.uniform(-0.6, 0.6, (500, inputs))).all()


def test_the_space_between_measured_curves_is_inside():
    curves = np.array([[a, b] for a in np.linspace(0, 1, 4) for b in np.linspace(0, 1, 60)])
    assert Region.around(curves).contains(0.5 + 0.49 * SQUARE).all()


def test_the_module_gives_the_same_verdict_and_calls_nan_and_infinity_outside():
    region = Region.around(SQUARE[SQUARE.min(1) < -0.3])
    probes = np.vstack([1.2 * SQUARE, [[np.nan, 0], [np.inf, 0], [1e300, -1e300]]])
    inside = region.to_torch()(torch.from_numpy(probes))[1].numpy()
    assert inside.tolist() == [*region.contains(1.2 * SQUARE), False, False, False]


def test_the_band_covers_95_per_cent_of_new_points_where_they_are_quiet_and_where_they_are_noisy():
    random = np.random.default_rng(1)
    points, fresh = random.uniform(-1, 1, (1500, 2)), random.uniform(-1, 1, (20_000, 2))
    band = PredictionInterval.calibrated(points, random.normal(0, np.exp(points[:, 0])), np.arange(1500) % 5)
    covered = np.abs(random.normal(0, np.exp(fresh[:, 0]))) <= band.half_width(fresh)
    for side in fresh[:, 0] < -0.5, fresh[:, 0] > 0.5:
        assert covered[side].mean() == pytest.approx(0.95, abs=0.035)


def test_repeats_of_a_point_and_points_of_a_curve_share_a_fold():
    folds = point_folds(np.vstack([SQUARE, SQUARE]), 5, 0)
    assert (folds[:900] == folds[900:]).all()
    assert group_folds(np.array([30, 10, 20, 10, 40]), 2).tolist() == [0, 0, 1, 0, 1]
