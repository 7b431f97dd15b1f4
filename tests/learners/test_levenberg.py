import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from hydroml.learners.regression.network import Network
from hydroml.learners.training import levenberg


def output(weights, x):
    hidden, last = (layer[0] for layer in levenberg.split(weights[None], x.shape[1]))
    return torch.tanh(x @ hidden[:, :-1].T + hidden[:, -1]) @ last[0, :-1] + last[0, -1]


def problem(samples, inputs, neurons, networks=1):
    generator = torch.Generator().manual_seed(0)
    x = 2 * torch.rand(samples, inputs, generator=generator, dtype=torch.float64) - 1
    return x, torch.sin(2 * x.sum(1)), levenberg.random_weights(networks, inputs, neurons, generator)


@pytest.mark.parametrize("samples", [8, 400], ids=["in sample space", "in weight space"])
def test_one_step_is_the_damped_gauss_newton_step_of_autograd(samples):
    x, _, weights = problem(samples, 3, 4)
    y = output(weights[0], x) + 0.01 * x[:, 0]
    jacobian = torch.func.jacrev(output)(weights[0], x)
    normal = jacobian.T @ jacobian + 1e-3 * samples * torch.eye(weights.shape[1], dtype=torch.float64)
    step = torch.linalg.solve(normal, jacobian.T @ (y - output(weights[0], x)))
    trained = levenberg.train(x, y, weights, levenberg.Schedule(steps=1))
    torch.testing.assert_close(trained.weights[0], weights[0] + step)


def test_training_ends_where_minpack_finds_nothing_more():
    x, y, weights = problem(100, 1, 2, 4)
    y = torch.tanh(3 * x[:, 0] + 1) - torch.tanh(2 * x[:, 0] - 1) + 0.05 * torch.sin(70 * x[:, 0])
    trained = levenberg.train(x, y, weights, levenberg.Schedule(500, tolerance=1e-12))
    best = trained.training_error.argmin()
    found = least_squares(
        lambda w: (output(torch.tensor(w), x) - y).numpy(), trained.weights[best], method="lm"
    )
    assert float(trained.training_error[best]) == pytest.approx(2 * found.cost / 100, rel=1e-6)


def test_a_network_trains_in_a_batch_as_it_does_alone_and_never_sees_its_held_out_samples():
    x, y, weights = problem(60, 2, 3, 3)
    use = torch.arange(60) % 3 != torch.arange(3)[:, None]
    together = levenberg.train(x, y, weights, levenberg.Schedule(8), use)
    for k in range(3):
        alone = levenberg.train(x[use[k]], y[use[k]], weights[k : k + 1], levenberg.Schedule(8))
        torch.testing.assert_close(together.weights[k], alone.weights[0])


def test_the_evidence_keeps_a_large_network_from_learning_noise():
    random = np.random.default_rng(0)
    x, fresh = random.uniform(-1, 1, (32, 10)), random.uniform(-1, 1, (500, 10))
    fitted = Network((10,), 5, 5, bayesian=True).fit(x, x[:, 0] + random.normal(0, 0.1, 32))
    assert fitted.effective_weights_ < 24  # of 121; a plane has 11, and 32 would fit the noise
    assert np.std(fitted.predict(fresh) - fresh[:, 0]) < 0.15


def test_inner_folds_choose_a_size_that_can_follow_the_curve_and_the_seed_fixes_the_result():
    x = np.linspace(-1, 1, 80)[:, None]
    first, second = (Network((1, 6)).fit(x, np.sin(6 * x[:, 0])) for _ in range(2))
    assert first.neurons_ == 6
    assert (first.predict(x) == second.predict(x)).all()
