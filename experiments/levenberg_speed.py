"""Batched Levenberg–Marquardt against torch-levenberg-marquardt, per network. Needs the `bench` extra.

Simulated data. Both start from the same weights, in float64 on the same threads, and stop at the same
training loss. The peer is timed on a sample of the networks, with whichever of its solvers is quickest.
"""

import time

import torch
from common import best_time, print_markdown
from torch import Tensor, nn
from torch_levenberg_marquardt.training import LevenbergMarquardtModule

from hydroml.learners.training import levenberg

# Networks, samples, inputs, neurons, and how many networks the peer trains.
CASES = [(80, 470, 2, 10, 16), (1650, 32, 10, 10, 40), (10, 1500, 32, 30, 3)]
NOISE, STEPS = 0.05, 200


def problem(samples: int, inputs: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    x = 2 * torch.rand(samples, inputs, generator=generator, dtype=torch.float64) - 1
    z = x @ torch.randn(inputs, 2, generator=generator, dtype=torch.float64).sign() / inputs**0.5
    y = 0.6 * torch.sin(2 * x[:, 0] + z[:, 0]) + 0.4 * torch.cos(3 * z[:, 1]) * x[:, 1]
    return x, y + NOISE * torch.randn(samples, generator=generator, dtype=torch.float64)


def peer_fit(x: Tensor, y: Tensor, weights: Tensor, goal: float, solver: str, steps: int = STEPS) -> bool:
    """Trains one network from one row of hydroml's weights. Returns whether it reached the goal."""
    hidden, output = (layer[0] for layer in levenberg.split(weights[None], x.shape[1]))
    network = nn.Sequential(nn.Linear(x.shape[1], len(hidden)), nn.Tanh(), nn.Linear(len(hidden), 1)).double()
    for layer, values in (network[0], hidden), (network[2], output):
        layer.weight.data, layer.bias.data = values[:, :-1].clone(), values[:, -1].clone()
    trainer = LevenbergMarquardtModule(network, solve_method=solver)
    for _ in range(steps):
        _, loss, stop, _ = trainer.training_step(x, y[:, None])
        if loss <= goal or stop:
            break
    return bool(loss <= goal)


def compare(networks: int, samples: int, inputs: int, neurons: int, sample: int) -> list[object]:
    generator = torch.Generator().manual_seed(0)
    x, y = problem(samples, inputs, generator)
    starts, goal = levenberg.random_weights(networks, inputs, neurons, generator), 1.1 * NOISE**2
    schedule = levenberg.Schedule(STEPS, goal, tolerance=0)
    reached = (levenberg.train(x, y, starts, schedule).training_error <= goal).double().mean()
    own = best_time(lambda: levenberg.train(x, y, starts, schedule)) / networks
    peer_fit(x, y, starts[0], goal, "cholesky", 2)
    trials = []
    for solver in "cholesky", "solve", "qr":
        start = time.perf_counter()
        done = [peer_fit(x, y, weights, goal, solver) for weights in starts[:sample]]
        trials.append(((time.perf_counter() - start) / sample, sum(done) / sample))
    peer, peer_reached = min(trials)
    case = f"{networks} networks, {samples} × {inputs}, {neurons} neurons"
    return [case, 1000 * own, 1000 * peer, peer / own, f"{reached:.0%}, {peer_reached:.0%}"]


if __name__ == "__main__":
    print(f"Threads: {torch.get_num_threads()}")
    header = ["Case", "hydroml, ms", "Peer, ms", "Ratio", "Reached the loss"]
    print_markdown(header, (compare(*case) for case in CASES))
