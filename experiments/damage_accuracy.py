"""The damage study on the PRONOSTIA bearings, which are real and no turbine's, and on a simulated runner.

python experiments/damage_accuracy.py [nested] [seeds] [factors] [pelton]
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import DATA, ROOT, print_markdown

from hydroml.arrays import Mask
from hydroml.simulate import pelton
from hydroml.studies.damage import Histories, load, paper
from hydroml.studies.damage.candidates import levels_for
from hydroml.studies.damage.config import NETWORK, OUTPUTS, TREES
from hydroml.studies.damage.metrics import measures
from hydroml.studies.damage.selection import DamageProblem
from hydroml.studies.study_file import open_study

BEARINGS = DATA / "bearing-lives" / "damage.yaml"


def only(data: Histories, rows: Mask) -> Histories:
    views = {key: getattr(data.spectra, key)[rows] for key in ("lines", "bins", "harmonics")}
    return replace(data.take(rows), spectra=replace(data.spectra, **views))


def nested() -> None:
    """The whole study runs without each bearing: its comparison, its winner, its intervals and its domain."""
    config = open_study(BEARINGS).config
    data = load(config)
    answers = {name: np.empty((2, len(OUTPUTS) + 1, len(data))) for name in ("winner", NETWORK)}
    for machine, rows in data.machines().items():
        problem = DamageProblem(config, only(data, data.machine != machine))
        selection = problem.select(config)
        print(f"Without {machine}: {selection.winner}", flush=True)
        for name, result in ("winner", selection.best), (NETWORK, selection.results[NETWORK]):
            model, levels = problem.model(result), levels_for(result.fit.name, data)[rows]
            for own, age in zip(answers[name], (np.full(len(rows), np.nan), data.age[rows]), strict=True):
                own[:, rows] = model.reference(levels, age)
    found = {
        name: measures(
            data.machine,
            data.age,
            data.life,
            np.flatnonzero(data.failed),
            *(dict(zip(OUTPUTS, own, strict=False)) for own in both),
        )
        | {"in_domain": both[0, -1].mean(), "in_domain_with_age": both[1, -1].mean()}
        for name, both in answers.items()
    }
    rows = ([key, *(own[key] for own in found.values())] for key in found["winner"])
    print_markdown(["Measure", *found], rows, 4)


def seeds() -> None:
    """How much of the trees' error on the bearing that is left out is chance."""
    data, keys = load(open_study(BEARINGS).config), ("rmse", "rmse_with_age")
    configs = (open_study(BEARINGS, {"candidates": TREES, "seed": seed}).config for seed in range(5))
    found = ((config.seed, DamageProblem(config, data).select(config).best.metrics) for config in configs)
    print_markdown(["Seed", *keys], ([seed, *(own[key] for key in keys)] for seed, own in found), 4)


def factors() -> None:
    """The same candidates with and without the factor analysis, on the bearing that is left out."""
    data = load(open_study(BEARINGS).config)

    def rows() -> Iterator[list[object]]:
        for name in NETWORK, TREES:
            # The last asks for more than the paper does, so that some bands are dropped.
            for indicators, shortest in ("all", 0.5), ("kept", 0.5), ("kept", 0.95):
                candidates = {name: {"indicators": indicators}}
                overrides = {"candidates": candidates, "factors.shortest_loading": shortest}
                config = open_study(BEARINGS, overrides).config
                best = DamageProblem(config, data).select(config).best
                cut = shortest if indicators == "kept" else "none"
                yield [name, cut, len(best.fit.model.columns), best.score.overall]

    print_markdown(["Candidate", "Shortest loading", "Bands of 24", "RMSE"], rows())


def pelton_life() -> None:
    """The paper's comparison, at five sensors and two loads."""
    with tempfile.TemporaryDirectory() as folder:
        index = pelton.write_histories(Path(folder), {"runner": (1500, 1)}, visits=33, sensors=5)
        overrides = {"data": str(index), "channels": [f"ch{k}" for k in range(5)], "comparison.trials": 50}
        config = open_study(ROOT / "configs" / "damage.yaml", overrides).config
        compared = paper.compare(config, load(config))
    print_markdown(["Indicators", "Mean RMSE"], ([name, compared.mean(name)] for name in compared.sets))


if __name__ == "__main__":
    parts = {"nested": nested, "seeds": seeds, "factors": factors, "pelton": pelton_life}
    for part in sys.argv[1:] or parts:
        parts[part]()
