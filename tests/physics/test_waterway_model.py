import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.chebyshev import chebval2d

from hydroml.physics.efficiency import EfficiencySeries
from hydroml.physics.waterway import Conduit, Gauge, GeneratingUnit, Plant, Waterway
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway.model import constant_inflows, waterway_of
from support import public_data
from waterways import plant


def test_readings_are_those_worked_out_by_hand():
    turbines = [GeneratingUnit(name, "pipe", EfficiencySeries.constant(0.9), 0.01, 0.5) for name in "ab"]
    layout = Plant(
        [Conduit("one", 0.01), Conduit("two", 0.02)], [Conduit("pipe", 0.03)], turbines, Conduit("race", 0.04)
    )
    head = 200 - 0.01 * 8**2 - 2 - 3 - 4 - 100
    expected = {
        Gauge("1", "head", "one"): 200 - 0.64,
        Gauge("2", "head", "outlet"): 104,
        Gauge("3", "head", "race"): 100,
        Gauge("4", "head", "pipe", scale=0.0981, elevation=90, area=2): 0.0981 * (194.36 - 90 - 25 / 19.62),
        Gauge("5", "discharge", "one"): 8,
        Gauge("6", "winter_kennedy", "a"): 0.36,
        Gauge("7", "opening", "b"): 4 / (0.5 * (19.62 * head) ** 0.5),
        Gauge("8", "power", "a"): 9810 * 0.9 * 0.98 * 6 * head,
    }
    waterway = Waterway(layout, list(expected))
    read = waterway.changed(np.array([[6.0], [4], [200], [100]]), 0 * waterway.normal, np.array([[0.0], [2]]))
    np.testing.assert_allclose(read[:, 0, 0], list(expected.values()), rtol=1e-12)


def test_derivatives_are_those_of_finite_differences(tmp_path):
    config = plant(tmp_path)
    waterway, inflows = waterway_of(config), constant_inflows(config)[:, None]
    point = np.concatenate([[25.0, 19, 497, 300], 0.02 * waterway.normal])
    steps = np.diag(1e-6 * np.maximum(np.abs(point), 1e-3) + 1e-4 * (point == 0))

    def read(points):
        return waterway.changed(points[:4], points[4:], inflows)

    slopes = (read(point[:, None] + steps) - read(point[:, None] - steps))[:, 0] / (2 * np.diag(steps))
    np.testing.assert_allclose(read(point[:, None])[:, 1:, 0], slopes, rtol=1e-4, atol=1e-7)


def test_the_model_explains_a_log_that_another_program_simulated():
    config = open_study(public_data("simulated-waterway") / "waterway.yaml").config
    waterway, log = waterway_of(config), pd.read_csv(config.data[0].file)[:200]
    changes = 0.00015 * (np.array(waterway.names) == "penstock1.loss")
    state = np.array([[26.0], [25], [27], [log.HWL.mean()], [300]])
    read = waterway.changed(state, changes, constant_inflows(config)[:, None])[:, 0, 0]
    assert (len(waterway.names), len(waterway.gauges)) == (35, 17)
    assert np.abs((read - log[list(config.sensors)].mean()) / waterway.noise).max() < 0.3


def test_the_fit_recovers_a_chebyshev_series_and_knows_its_range():
    random = np.random.default_rng(0)
    truth = random.normal(0, 0.01, (4, 4))
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 6), np.linspace(-1, 1, 5)))
    series = EfficiencySeries.fitted(np.column_stack([20 + 10 * x, 100 + 5 * y]), chebval2d(x, y, truth))
    np.testing.assert_allclose(series.coefficients, truth, atol=1e-14)
    assert series.covers(29, 104)
    assert not series.covers(5, 100)


def test_a_single_curve_gives_a_series_that_ignores_the_head_and_reports_its_error():
    flow = np.linspace(10, 30, 9)
    efficiency = 0.9 - 0.01 * np.abs(flow - 20)
    series = EfficiencySeries.fitted(np.column_stack([flow, 0 * flow]), efficiency)
    errors = np.polynomial.Polynomial.fit(flow, efficiency, 3)(flow) - efficiency
    assert series.coefficients.shape == (4, 1)
    assert series.max_error == pytest.approx(np.abs(errors).max())
    assert series.covers(20, 500)
