import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from hydroml.learners.sequence.kalman import FilterBank, bayes
from hydroml.studies.waterway.model import Hypotheses, constant_inflows, fault_sizes, waterway_of
from waterways import log_of, plant


def test_a_filter_of_the_bank_agrees_with_filterpy_through_a_jump_and_missing_readings(tmp_path):
    config = plant(tmp_path, hypotheses=["single", "penstock.loss+P_1.bias"])
    waterway, inflows = waterway_of(config), constant_inflows(config)[:, None]
    hypotheses = Hypotheses.of(config, fault_sizes(config, waterway))
    log = log_of(config, {"penstock.loss": "10%"}, [(27, 26), (20, 21)], 80)
    count, drift = len(hypotheses.names), np.array([0.05, 0.05, 1e-4, 1e-4])
    state = np.tile(np.array([[26.0], [26], [497], [300], [0], [0]]), count)
    variance = np.vstack([np.ones((4, count)), hypotheses.variance])
    bank, peer = FilterBank(state, variance), ExtendedKalmanFilter(6, 12)
    peer.x, peer.P, peer.Q = state[:, -1].copy(), np.diag(variance[:, -1]), np.diag([*drift, 0, 0])
    for k, measured in enumerate(np.column_stack([log[name] for name in config.sensors])):
        bank.drift(drift)
        peer.predict()
        if k == 40:
            bank.forget(np.array([20.0, 20]), np.array([9.0, 9]))
            peer.x[:2], peer.P[:2], peer.P[:, :2], peer.P[[0, 1], [0, 1]] = 20, 0, 0, 9
        used = np.arange(12) != k % 20
        own = bank.update(
            lambda x: waterway.observe(x, hypotheses.directions, inflows), measured, used / waterway.noise
        )
        rows = waterway.observe(peer.x[:, None], hypotheses.directions[..., -1:], inflows)[used, :, 0]
        noise = np.diag(waterway.noise[used] ** 2)
        peer.update(measured[used], lambda _, r=rows: r[:, 1:], lambda _, r=rows: r[:, 0], noise)
        scale = np.sqrt(np.diag(peer.P))
        np.testing.assert_allclose(bank.state[:, -1] / scale, peer.x / scale, rtol=0, atol=1e-8)
        np.testing.assert_allclose((bank.covariance()[-1] - peer.P) / np.outer(scale, scale), 0, atol=1e-8)
        np.testing.assert_allclose(own[-1], peer.log_likelihood, rtol=1e-8, atol=1e-8)


def test_further_passes_reach_the_root_of_a_curved_measurement():
    bank = FilterBank(np.ones((1, 1)), np.full((1, 1), 1e6))
    bank.update(lambda x: np.array([[x[0] ** 2, 2 * x[0]]]), np.array([9.0]), np.array([100.0]), passes=7)
    np.testing.assert_allclose(bank.state, 3, rtol=1e-8)


def test_bayes_stays_finite_after_a_wild_sample_and_lets_the_loser_recover():
    probabilities = bayes(np.array([0.5, 0.5]), np.array([-1e12, -1e13]), 1e-4)
    assert probabilities.tolist() == [1, 0]
    np.testing.assert_allclose(bayes(probabilities, np.log([1, 3e4]), 1e-4), [0.25, 0.75])


def test_a_filter_that_overflows_stays_where_it_was_and_spoils_no_other():
    bank = FilterBank(np.array([[0.0, 400.0]]), np.ones((1, 2)))
    likelihoods = bank.update(lambda x: np.array([[0 * x[0], np.exp(x[0])]]), np.array([2.0]), np.ones(1))
    np.testing.assert_allclose(bank.state, [[1, 400]])
    assert np.isfinite(likelihoods).all()
