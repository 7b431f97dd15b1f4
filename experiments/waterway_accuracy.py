"""How often the diagnosis is right, on logs simulated for the specification's plant.

python experiments/waterway_accuracy.py [single] [healthy] [smallest] [double]
"""

import logging
import sys
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from common import DATA, print_markdown

from hydroml.intake.dataset import Dataset
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway import diagnose, sentences
from hydroml.studies.waterway.diagnosis import Diagnosis
from hydroml.studies.waterway.model import waterway_of
from hydroml.studies.waterway.simulation import simulated

logging.getLogger("hydroml").setLevel(logging.ERROR)
config = open_study(DATA / "simulated-waterway" / "waterway.yaml").config
waterway = waterway_of(config)
LOADS = [(26, 25, 27), (18, 20, 16), (28, 0, 22)]  # m³/s, as in that plant's own log
SEEDS, HEALTHY, PAIRS, TRIES = 5, 20, 10, 4


def size_of(k: int) -> float:
    """A loss up a tenth, an efficiency down a point, vanes worn by 2 %, a bias of three times the noise."""
    parameter = waterway.parameters[k]
    if parameter.kind == "gain":
        return 0.03
    if parameter.kind == "bias":
        return 3 * config.sensors[parameter.owner].noise
    return {"loss": 0.1 * parameter.normal, "efficiency": -0.01, "torricelli": 0.02 * parameter.normal}[
        parameter.kind
    ]


def diagnosed(faults: dict[int, float], seed: int, hypotheses: str = "single") -> Diagnosis:
    log = simulated(
        config, waterway, {waterway.names[k]: size for k, size in faults.items()}, LOADS, seed=seed
    )
    data = Dataset(log, dict.fromkeys(log), {}, [], "simulated")
    return diagnose(config.model_copy(update={"hypotheses": [hypotheses]}), data)


def trial(faults: dict[int, float], seed: int, hypotheses: str = "single") -> tuple[bool, bool, float]:
    """Whether the truth is first, whether it also fits and is in no tie, and the worst error of a size."""
    diagnosis = diagnosed(faults, seed, hypotheses)
    verdict, tracker = diagnosis.verdict, diagnosis.tracker
    is_first = set(tracker.hypotheses.parts[verdict.order[0]]) == set(faults)
    error = max((abs(verdict.changes[k] / size - 1) for k, size in faults.items()), default=0.0)
    return is_first, is_first and verdict.fits and not verdict.tie, float(error)


def summary(trials: list[tuple[bool, bool, float]]) -> list[Any]:
    first, alone, error = np.array(trials).T
    return [
        len(trials),
        int(first.sum()),
        int((first * (error <= 0.1)).sum()),
        int(alone.sum()),
        100 * float(error.max()),
    ]


def single() -> Iterator[list[Any]]:
    everything = []
    for k, parameter in enumerate(waterway.parameters):
        trials = [trial({k: size_of(k)}, 1000 * k + seed) for seed in range(SEEDS)]
        everything += trials
        yield [f"{parameter.name} {sentences.amount(parameter, size_of(k), '+')}", *summary(trials)]
    yield ["all single faults", *summary(everything)]


def healthy() -> Iterator[list[Any]]:
    yield ["healthy", *summary([trial({}, 100_000 + seed) for seed in range(HEALTHY)])]


def double() -> Iterator[list[Any]]:
    plain = [k for k, own in enumerate(waterway.parameters) if own.kind != "gain"]
    pairs = np.random.default_rng(0).permutation(list(combinations(plain, 2)))[:PAIRS]
    trials = [
        trial({k: size_of(k) for k in pair}, 200_000 + n, "double") for n, pair in enumerate(pairs.tolist())
    ]
    yield ["double faults", *summary(trials)]


def smallest() -> Iterator[list[Any]]:
    """Upwards in steps of √2 from the tolerance that a healthy log states, until every try has it first."""
    tolerances = diagnosed({}, 0).verdict.tolerances
    for k, parameter in enumerate(waterway.parameters):
        size = np.sign(size_of(k)) * tolerances[k]
        while not all(trial({k: size}, 300_000 + 1000 * k + seed)[0] for seed in range(TRIES)):
            size *= 2**0.5
        yield [
            parameter.name,
            sentences.amount(parameter, tolerances[k]),
            sentences.amount(parameter, abs(size)),
        ]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["single", "healthy", "double", "smallest"]
    header = [
        "Case",
        "Runs",
        "First",
        "First, size within 10 %",
        "First, fits, no tie",
        "Worst size error, %",
    ]
    print_markdown(
        header, (row for part in (single, healthy, double) if part.__name__ in parts for row in part())
    )
    if "smallest" in parts:
        print_markdown(["Fault", "Stated tolerance", "Smallest found"], smallest())
