"""The paper's protocol for the chosen bands against torch-levenberg-marquardt. Needs the `bench` extra.

A simulated Pelton runner: 10 measuring points × 33 folds × 50 trials. hydroml's time is that of the whole
protocol, with each fold's factor analysis and choice of size. The peer repeats a random sample of the same
fits: the same samples, inputs and starting weights, and the same rule to stop. Both use one thread.
"""

import time
from unittest import mock

import numpy as np
import torch
from common import print_markdown
from torch import Tensor, nn
from torch_levenberg_marquardt.training import LevenbergMarquardtModule

from hydroml.learners.training import levenberg
from hydroml.signals.indicators import Indicator, Plan
from hydroml.signals.spectra import Band
from hydroml.simulate import pelton
from hydroml.studies.damage import paper
from hydroml.studies.damage.config import EXPONENT, Comparison

SAMPLE = 120


def measuring_points(used: np.ndarray) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    runner, rate = pelton.PeltonRunner.made(random), pelton.SAMPLE_RATE
    bands = tuple(Indicator("a", "band", Band(name, *ends)) for name, ends in pelton.BANDS.items())
    plan = Plan(("a",), bands, rate, rate * pelton.SECONDS, (None,))
    records = [np.array([runner.record(share, load, random) for share in used]) for load in pelton.LOADS]
    return [plan.measure(own[:, [sensor]]) for own in records for sensor in range(own.shape[1])]


def peer_fit(x: Tensor, y: Tensor, weights: Tensor, use: Tensor, solver: str) -> float:
    """The lowest sum of squares on the samples that stop it."""
    hidden, output = (layer[0] for layer in levenberg.split(weights[None], x.shape[1]))
    kept, rule = x.any(0), paper.SCHEDULE
    layers = nn.Linear(int(kept.sum()), len(hidden)), nn.Tanh(), nn.Linear(len(hidden), 1)
    network = nn.Sequential(*layers).double()
    start = [hidden[:, :-1][:, kept].flatten(), hidden[:, -1], output[0]]
    nn.utils.vector_to_parameters(torch.cat(start), network.parameters())
    trainer = LevenbergMarquardtModule(network, solve_method=solver)
    (training, target), (held, wanted) = ((x[rows][:, kept], y[rows, None]) for rows in (use, ~use))
    best, stale = np.inf, 0
    for _ in range(rule.steps):
        _, loss, stop, _ = trainer.training_step(training, target)
        with torch.no_grad():
            error = float((network(held) - wanted).square().sum())
        best, stale = min(best, error), 0 if error < best else stale + 1
        if loss <= rule.goal or stop or stale >= rule.patience:
            break
    return best


if __name__ == "__main__":
    torch.set_num_threads(1)
    options = Comparison()
    used = np.linspace(0, 1, options.samples)
    points = measuring_points(used)
    with mock.patch.object(levenberg, "train", wraps=levenberg.train) as train:
        start = time.process_time()
        for bands in points:
            paper.leave_one_out(bands, used**EXPONENT, paper.by_factors, options.neurons, options.trials, 0)
        own = time.process_time() - start
    fits = [(call.args, row) for call in train.call_args_list for row in range(len(call.args[0]))]
    picks = [fits[k] for k in np.random.default_rng(0).choice(len(fits), SAMPLE, replace=False)]
    sample = [(x[k], y[k], weights[k], use[k]) for (x, y, weights, _, use), k in picks]
    ours = [
        levenberg.train(x, y, w[None], paper.SCHEDULE, use[None]).held_out_error for x, y, w, use in sample
    ]
    peer_fit(*sample[0], "cholesky")
    trials = []
    for solver in "cholesky", "solve", "qr":
        start = time.process_time()
        errors = [peer_fit(*fit, solver) for fit in sample]
        trials.append(((time.process_time() - start) / SAMPLE * len(fits), np.median(errors)))
    peer, error = min(trials)
    header = ["Networks", "hydroml, s", "Peer, s", "Ratio", "Median stopping error", "The peer's"]
    print_markdown(header, [[len(fits), own, peer, peer / own, float(np.median(ours)), float(error)]])
