"""What running at the cam's settings loses against the true optimum of a simulated Kaplan.

python experiments/cam_accuracy.py
"""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_markdown

from hydroml.learners.regression.hermite import SparseHermite
from hydroml.report.tables import save_csv
from hydroml.simulate import kaplan
from hydroml.studies.cam.candidates import Runner, fit_runner
from hydroml.studies.study_file import open_study

STUDY = """
study: cam
name: kaplan
data: points.csv
columns: {head: head, blade: blade, opening: opening, discharge: discharge, efficiency: efficiency}
"""
TRUTH, SEEDS = kaplan.KaplanRunner(), range(5)
CAMPAIGNS = {
    "3 heads, 5 blades, 10 openings": {},
    "heads 5 % apart that scatter by 0.5 %": {"heads": (21.9, 23.2, 24.4), "scatter": 0.005},
    "5 heads from 17 to 29 m": {"heads": (17, 20, 23, 26, 29)},
    "3 heads, 3 blades, 7 openings": {"blades": (12, 22, 32), "offsets": range(-9, 10, 3)},
}


def fitted(seed: int, campaign: dict) -> Runner:
    with tempfile.TemporaryDirectory() as folder:
        save_csv(TRUTH.cam_test(seed=seed, **campaign), Path(folder) / "points.csv")
        (file := Path(folder) / "cam.yaml").write_text(STUDY)
        opened = open_study(file)
        return fit_runner(opened.config, opened.study.load(opened.config).campaign)


def errors(head: np.ndarray, asked: np.ndarray, blade: np.ndarray, opening: np.ndarray) -> list[float]:
    """The largest loss in points, against the best cam for the water that flows; and the miss in %."""
    delivered = TRUTH.discharge(head, blade, opening)
    loss = TRUTH.best_efficiency(head, delivered, (12, 32)) - TRUTH.efficiency(head, blade, opening)
    return [100 * loss.max(), 100 * np.abs(delivered / asked - 1).max()]


def one_run(runner: Runner) -> list[float]:
    mesh = {name: values[:, np.r_[0:150:5, 149]].ravel() for name, values in runner.law.mesh.items()}
    head, asked = mesh["head"], mesh["discharge"]
    # The paper's last step: a sparse Hermite series of degree 5 for each setting, over head and discharge.
    on_cam = np.vstack(
        [np.column_stack([c.points[:, 2], c.discharge, c.blade, c.opening]) for c in runner.curves]
    )
    direct = [
        SparseHermite(degree=5).fit(on_cam[:, :2], setting).predict(np.column_stack([head, asked]))
        for setting in on_cam[:, 2:].T
    ]
    setpoint = runner.law.setpoint(head, mesh["power"])
    settings = head, setpoint["blade"], setpoint["opening"]
    power = 9.81e-3 * head * TRUTH.discharge(*settings) * TRUTH.efficiency(*settings)
    missed = np.abs(power / mesh["power"] - 1)[runner.law.setpoint.guards_hold(setpoint)].max()
    return [*errors(head, asked, mesh["blade"], mesh["opening"]), 100 * missed, *errors(head, asked, *direct)]


def rows() -> Iterator[list[object]]:
    for title, campaign in CAMPAIGNS.items():
        runs = np.array([one_run(fitted(seed, campaign)) for seed in SEEDS])
        yield [title, *(f"{np.median(column):.2g} ({column.max():.2g})" for column in runs.T)]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    header = (
        "Campaign",
        "Loss, points",
        "Discharge, %",
        "Power, %",
        "Direct fit: loss",
        "Direct fit: discharge",
    )
    print_markdown(header, rows())
    print(f"\nThe worst point of the valid region: its median over {len(SEEDS)} seeds, and its largest.")
