import numpy as np
import pytest
import torch
from matplotlib.path import Path
from numpy.polynomial.polynomial import polyval
from scipy.optimize import least_squares

from hydroml.calibration.envelope import Envelope, upper_curve
from hydroml.calibration.intervals import PredictionInterval, StackedIntervals
from hydroml.calibration.polygon import Polygons


@pytest.mark.parametrize("seed", range(5))
def test_the_upper_curve_minimises_the_papers_weighted_loss(seed):
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, 200))

    def residuals(coefficients):
        above = y + x**2 - polyval(x, coefficients)
        return np.where(above > 0, 100, 1) * above

    theirs = least_squares(residuals, np.zeros(4), xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(upper_curve(x, y + x**2, 3), theirs, atol=1e-6)


def test_a_band_between_two_cubics_becomes_a_square():
    square = np.stack(np.meshgrid(np.linspace(-1, 1, 12), np.linspace(-1, 1, 9)), axis=-1).reshape(-1, 2)
    u, v = square.T
    points = np.column_stack([18 + 13 * u, 300 + 200 * u - 40 * u**3 + v * (90 + 50 * u)])
    np.testing.assert_allclose(Envelope.around(points)(torch.tensor(points)), square, atol=0.005)
    for envelope in Envelope.around(points), Envelope.around(points, logarithmic=True):
        np.testing.assert_allclose(envelope.inverse(envelope(torch.tensor(points))), points)


def test_three_scattered_curves_get_no_cubic():
    random = np.random.default_rng(0)
    x = np.repeat([10.0, 20, 30], 8) + random.normal(0, 0.02, 24)
    assert len(Envelope.around(np.column_stack([x, x * random.uniform(1, 2, 24)])).middle) == 3


@pytest.mark.parametrize("direction", [1, -1])
def test_a_star_holds_the_points_that_matplotlib_finds_in_it_and_its_own_corners(direction):
    random = np.random.default_rng(0)
    angles = direction * np.linspace(0, 2 * np.pi, 14, endpoint=False)
    corners = np.column_stack([np.cos(angles), 500 * np.sin(angles)]) * random.uniform(0.2, 1, (14, 1))
    points = random.uniform(-1, 1, (2000, 2)) * [1, 500]
    points[:140, 1] = np.tile(corners[:, 1], 10)  # level with a corner, where a crossing is easily miscounted
    outlines = [corners, corners[::4]]
    polygons = Polygons.through(outlines)

    def inside(rows):
        return (polygons(torch.tensor(np.stack([rows, rows], axis=2))) >= 0).numpy().T

    for outline, found in zip(outlines, inside(points), strict=True):
        assert (found == Path(outline).contains_points(points)).all()
    assert inside(corners)[0].all()


def test_stacked_bands_give_the_half_width_of_each():
    random = np.random.default_rng(0)
    points, noise = random.uniform(0, 1, (400, 2)) * [1, 50], random.normal(size=400)
    bands = [
        PredictionInterval.calibrated(points, r, np.arange(400) % 5)
        for r in (noise, noise * np.exp(4 * points[:, 0]))
    ]
    assert bands[0].box.half[0] != bands[1].box.half[0]
    np.testing.assert_allclose(
        StackedIntervals(bands)(torch.tensor(points)).T, [b.half_width(points) for b in bands]
    )
