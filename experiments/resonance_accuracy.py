"""The resonant load from simulated rig recordings over 50 seeds, and the model against the solver."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import print_markdown

import hydroml
from hydroml.journal import unheard
from hydroml.simulate.rope_rig import resonant_load, write_rig_tests
from hydroml.studies.resonance.plant import Crossing
from hydroml.studies.resonance.prediction import Prediction
from hydroml.studies.study_file import StudyFile, open_study

SEEDS = 50


def model_error(opened: StudyFile) -> list[object]:
    """At random operating points in the model's domain."""
    config = opened.config
    data = opened.study.load(config)
    model, plant = opened.study.fit(config, data).models[0], Prediction.of(config, data).plant
    n_ed, q_ed, pressure = (
        np.random.default_rng(k).uniform(*p.range, 1500) for k, p in enumerate(model.inputs)
    )
    answers = dict(
        zip((port.name for port in model.outputs), model.reference(n_ed, q_ed, pressure), strict=True)
    )
    errors = []
    for k in np.flatnonzero(answers["in_domain"]):
        swirl, above_vapour = answers["swirl"][k], pressure[k] - plant.config.vapour_pressure
        regime = "part_load" if swirl > 0 else "full_load"
        count, rope = len(plant.modes[regime]), answers["rope_frequency"][k]
        solved = np.array(
            [plant.solve(regime, n_ed[k], swirl, above_vapour, j)[1].frequency for j in range(count)]
        )
        margin = np.abs(1 - rope / solved).min()
        errors.append([abs(answers["eigenfrequency"][k] / solved[0] - 1), abs(answers["margin"][k] - margin)])
    return [len(plant.modes["part_load"]), len(errors), *(100 * np.max(errors, axis=0)).tolist()]


def crossing(opened: StudyFile, seed: int) -> Crossing:
    write_rig_tests(opened.path.parent, seed)
    found = Prediction.of(opened.config, opened.study.load(opened.config)).verdict.crossing
    assert found is not None
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, unheard():
        opened = open_study(hydroml.init("resonance", Path(folder)))
        print_markdown(
            [
                "Penstock, m",
                "Modes followed",
                "Operating points",
                "Largest error, %",
                "In the margin, points",
            ],
            (
                [length, *model_error(open_study(opened.path, {"circuit.3.length": length}))]
                for length in (170, 850, 1500)
            ),
            2,
        )
        if "model" in sys.argv:
            sys.exit()
        found, truth = [crossing(opened, seed) for seed in range(1, SEEDS + 1)], resonant_load()
    errors = np.array([one.load - truth for one in found])
    print(f"\nTrue resonant load: {truth:.4f}. Loads below are in per cent of rated power.\n")
    print_markdown(
        [
            "Mean error",
            "RMS error",
            "Largest error",
            "Interval, ±",
            "Covers",
            "2 standard errors, ±",
            "Cover",
        ],
        [
            [
                *(float(100 * e) for e in (errors.mean(), np.sqrt(np.mean(errors**2)), np.abs(errors).max())),
                float(50 * np.mean([one.high - one.low for one in found])),
                f"{sum(one.low <= truth <= one.high for one in found)} of {SEEDS}",
                float(200 * np.mean([one.standard_error for one in found])),
                f"{sum(abs(one.load - truth) <= 2 * one.standard_error for one in found)} of {SEEDS}",
            ]
        ],
        2,
    )
