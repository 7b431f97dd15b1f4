"""The bank of filters, against one of filterpy's extended filters for each hypothesis. Simulated data."""

import time
from collections.abc import Callable

import numpy as np
from common import DATA, print_markdown
from filterpy.kalman import ExtendedKalmanFilter

from hydroml.learners.sequence.kalman import FilterBank
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway import load
from hydroml.studies.waterway.model import Hypotheses, constant_inflows, fault_sizes, waterway_of

config = open_study(DATA / "simulated-waterway" / "waterway.yaml").config
waterway, inflows = waterway_of(config), constant_inflows(config)[:, None]
readings = load(config).matrix(config.sensors)[:200]
START, VARIANCE = np.array([25.0, 25, 25, 500, 300]), np.array([4.0, 4, 4, 1, 1])
DRIFT = np.array([0.25, 0.25, 0.25, 0.02, 0.02]) ** 2

Result = tuple[np.ndarray, np.ndarray]  # each filter's last state, and its log-likelihood of all samples


def ours(hypotheses: Hypotheses, samples: int) -> Result:
    count = len(hypotheses.names)
    state = np.vstack([np.tile(START[:, None], count), 0 * hypotheses.variance])
    bank = FilterBank(state, np.vstack([np.tile(VARIANCE[:, None], count), hypotheses.variance]))
    total, weights = np.zeros(count), 1 / waterway.noise
    for measured in readings[:samples]:
        bank.drift(DRIFT)
        total += bank.update(lambda x: waterway.observe(x, hypotheses.directions, inflows), measured, weights)
    return bank.state, total


def theirs(hypotheses: Hypotheses, samples: int) -> Result:
    """Each filter has only its own parameters, and calls the model once for the readings and the Jacobian."""
    states, totals = np.zeros((5 + len(hypotheses.variance), len(hypotheses.names))), []
    for k, part in enumerate(hypotheses.parts):
        slots = len(part)
        one, directions = (
            ExtendedKalmanFilter(5 + slots, len(waterway.gauges)),
            hypotheses.directions[:, :slots, [k]],
        )
        one.x, one.P = (
            np.append(START, np.zeros(slots)),
            np.diag([*VARIANCE, *hypotheses.variance[:slots, k]]),
        )
        one.Q, one.R, total = np.diag(np.append(DRIFT, np.zeros(slots))), np.diag(waterway.noise**2), 0.0
        for measured in readings[:samples]:
            one.predict()
            rows = waterway.observe(one.x[:, None], directions, inflows)[..., 0]
            one.update(measured, lambda _, rows=rows: rows[:, 1:], lambda _, rows=rows: rows[:, 0])
            total += one.log_likelihood
        states[: 5 + slots, k] = one.x
        totals.append(total)
    return states, np.array(totals)


def per_sample(bank: Callable[[Hypotheses, int], Result], hypotheses: Hypotheses, samples: int) -> float:
    """Milliseconds of processor time."""
    start = time.process_time()
    bank(hypotheses, samples)
    return 1000 * (time.process_time() - start) / samples


if __name__ == "__main__":
    rows = []
    for kind, samples in ("single", 40), ("double", 5):
        hypotheses = Hypotheses.of(
            config.model_copy(update={"hypotheses": [kind]}), fault_sizes(config, waterway)
        )
        gaps = [
            np.max(np.abs(own - peer) / np.maximum(np.abs(peer), 1))
            for own, peer in zip(ours(hypotheses, samples), theirs(hypotheses, samples), strict=True)
        ]
        rounds = [
            (per_sample(ours, hypotheses, 200), per_sample(theirs, hypotheses, samples)) for _ in range(3)
        ]
        own, peer = np.min(rounds, axis=0).tolist()
        rows.append([len(hypotheses.names), own, peer, peer / own, *map(float, gaps)])
    header = [
        "Hypotheses",
        "hydroml, ms a sample",
        "filterpy, ms",
        "Ratio",
        "States differ by",
        "Log-likelihoods",
    ]
    print_markdown(header, rows)
