import numpy as np
import pytest
import torch
from numpy.polynomial.hermite_e import hermeval
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from hydroml.learners.base import Box
from hydroml.learners.regression.gaussian_process import GaussianProcess, _deviance
from hydroml.learners.regression.hermite import Hermite, SparseHermite
from hydroml.learners.regression.linear import LinearInterpolation
from hydroml.learners.regression.network import Network
from hydroml.learners.regression.polynomials import graded_exponents, hermite_design
from hydroml.learners.regression.spline import ThinPlateSpline
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.contract import ModelSpec, Port
from hydroml_serve.models.model import Model as Loaded

EXPORTABLE = [
    Hermite(),
    SparseHermite(degree=6, max_terms=40),
    ThinPlateSpline(),
    GaussianProcess(),
    Network(neurons=(6,), starts=1, steps=40),
    Network(neurons=(6,), starts=2, members=2, bayesian=True, steps=40),
]


def cloud(rows, inputs, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (rows, inputs))


def hill(u):
    return np.exp(-((u - 0.1) ** 2).mean(axis=1))


@pytest.mark.parametrize("learner", [*EXPORTABLE, LinearInterpolation()], ids=repr)
def test_every_learner_keeps_the_estimator_contract(learner):
    # These checks fit ten inputs, where a triangulation does not end; the learners are for one to four.
    wide = isinstance(learner, LinearInterpolation)
    results = check_estimator(learner, legacy=not wide and isinstance(learner, Hermite), on_fail=None)
    assert [result["check_name"] for result in results if result["status"] == "failed"] == []


@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
@pytest.mark.parametrize("learner", EXPORTABLE, ids=repr)
def test_every_learner_finds_a_hill_in_any_units_and_its_module_agrees(learner, inputs):
    u, fresh = cloud(80 * inputs, inputs), 0.7 * cloud(50, inputs, 1)
    scale, shift = np.array([1e4, 1e-3, 1, 50])[:inputs], np.array([1e6, 0, -3, 0])[:inputs]
    fitted = clone(learner).fit(u * scale + shift, hill(u))
    predicted = fitted.predict(fresh * scale + shift)
    assert np.sqrt(np.mean((predicted - hill(fresh)) ** 2)) < 0.1 * hill(u).std()
    module = fitted.to_torch()(torch.from_numpy(fresh * scale + shift))
    np.testing.assert_allclose(module.numpy(), predicted, atol=1e-7)


class Stacked(torch.nn.Module):
    def __init__(self, module):
        super().__init__()
        self.module = module

    def forward(self, a, b):
        return (self.module(torch.stack([a, b], 1)),)


@pytest.mark.parametrize("learner", EXPORTABLE[:5], ids=repr)
def test_every_learner_gives_its_own_numbers_in_onnxruntime(learner):
    u, fresh = cloud(100, 2), cloud(7, 2, 1)
    fitted = clone(learner).fit(u, hill(u))
    ports = [Port("a"), Port("b")], [Port("c")]
    model = ModelSpec(
        Stacked(fitted.to_torch()), *ports, list(u.T), lambda *x: [fitted.predict(np.array(x).T)]
    )
    loaded = Loaded(to_onnx(model, "hill").SerializeToString())
    answer = loaded({"a": fresh[:, 0].copy(), "b": fresh[:, 1].copy()})
    np.testing.assert_allclose(answer["c"], fitted.predict(fresh), atol=2e-9, rtol=0)


def test_terms_are_numbered_as_in_the_paper():
    exponents = graded_exponents(2, 136, 15)
    for n in range(16):
        for m in range(1, n + 2):
            assert exponents[n * (n + 1) // 2 + m - 1].tolist() == [n - m + 1, m - 1]


def test_the_sweep_equals_refitting_each_size_with_the_published_aicc():
    u = Box.around(points := cloud(60, 2)).to_unit(points)
    y = hill(u) + np.random.default_rng(2).normal(0, 0.01, 60)
    sweep = Hermite(p_max=20).fit(u, y).sweep_
    for k, p in enumerate(range(3, 21)):
        design = hermite_design(u, graded_exponents(2, p + 1, 15))
        variance = np.linalg.lstsq(design, y)[1][0] / 60
        aicc = 60 * (np.log(variance) + 1) + 2 * (p + 1) + 2 * (p + 1) * (p + 2) / (60 - p - 2)
        assert sweep.aicc[k] == pytest.approx(aicc)
    left_out = [
        y[k] - design[k] @ np.linalg.lstsq(np.delete(design, k, 0), np.delete(y, k))[0] for k in range(60)
    ]
    assert sweep.leave_one_out[-1] == pytest.approx(np.sqrt(np.mean(np.square(left_out))))


def test_least_angle_selection_finds_a_high_term_without_the_low_ones():
    u = cloud(60, 2)
    z = (u - u.mean(0)) / u.std(0)
    y = z[:, 1] + hermeval(z[:, 0], [0] * 5 + [1])
    fitted = SparseHermite().fit(u, y)
    assert fitted.terms_ <= 6 < Hermite().fit(u, y).terms_
    np.testing.assert_allclose(fitted.predict(u), y, atol=1e-8)


def test_three_curves_determine_no_more_than_a_parabola_across_them():
    u = np.array([[a, b] for a in (-1, 0, 1) for b in np.linspace(-1, 1, 20)])
    fitted = Hermite().fit(u, 1 - u[:, 0] ** 2 + np.sin(3 * u[:, 1]))
    assert fitted.predict([[0.5, 0]])[0] == pytest.approx(0.75, abs=1e-4)


def test_the_spline_is_scipys():
    u, fresh = Box.around(points := cloud(70, 2)).to_unit(points), cloud(20, 2, 1)
    theirs = RBFInterpolator(u, hill(u), smoothing=0.01, kernel="thin_plate_spline")(fresh)
    np.testing.assert_allclose(ThinPlateSpline(0.01).fit(u, hill(u)).predict(fresh), theirs, atol=1e-8)


def test_the_gradient_of_the_marginal_likelihood_is_its_slope():
    u, theta = cloud(30, 2), np.array([-4, 0.3, -0.2, 0.4, -0.3, 0.5])
    slope = approx_fprime(theta, lambda at: _deviance(at, u, hill(u))[0], 1e-6)
    np.testing.assert_allclose(_deviance(theta, u, hill(u))[1], slope, rtol=1e-3)


def test_an_offset_on_each_curve_does_not_blind_the_process_between_curves():
    curve = np.repeat(np.arange(12), 15)
    u = np.column_stack([curve / 5.5 - 1, np.tile(np.linspace(-1, 1, 15), 12)])
    y = hill(u) + np.random.default_rng(0).normal(0, 0.01, 12)[curve]
    between = u[curve < 11] + [1 / 11, 0]
    assert np.abs(GaussianProcess().fit(u, y, curve).predict(between) - hill(between)).max() < 0.02


@pytest.mark.parametrize("learner", [ThinPlateSpline(), GaussianProcess()], ids=repr)
def test_five_thousand_points_average_their_noise_away(learner):
    u = cloud(5000, 2)
    fitted = learner.fit(u, hill(u) + np.random.default_rng(1).normal(0, 0.01, 5000))
    assert np.std(fitted.predict(u) - hill(u)) < 0.003
