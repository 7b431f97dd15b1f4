"""The study `rack-loss`: the head that a clean trash rack takes at each discharge."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml import extension
from hydroml.extension import (
    Column,
    Dataset,
    Outcome,
    Plot,
    Sources,
    Study,
    SurfaceConfig,
    Want,
    read_dataset,
)


class RackConfig(SurfaceConfig):
    """The keys of the study file, beside `name`, `seed`, `filters` and `candidates`."""

    data: Sources
    discharge: Column
    loss: Column


def load(config: RackConfig) -> Dataset:
    wants = {"discharge": Want(config.discharge, "m^3/s"), "loss": Want(config.loss, "m")}
    return read_dataset(config.data, wants, config.filters).distinct()


def fit(config: RackConfig, data: Dataset) -> Outcome:
    fitted = extension.Surfaces.fit(config, data, ["discharge"], ["loss"])
    discharge, loss = data.values["discharge"], data.values["loss"]
    coefficient = float(discharge**2 @ loss / np.sum(discharge**4))  # of loss = k Q²

    def draw(figure: Any) -> None:
        line, axes = np.linspace(discharge.min(), discharge.max()), figure.subplots()
        value, low, high, _ = fitted(line)
        axes.fill_between(line, low, high, alpha=0.2)
        axes.plot(line, value, discharge, loss, "k.")
        axes.set(xlabel="discharge [m³/s]", ylabel="loss [m]")

    return Outcome(
        leaderboard=fitted.leaderboard(),
        models=[fitted.model()],
        results={"coefficient": coefficient},
        findings=[f"The loss coefficient is {coefficient:.3g} s²/m⁵.", *fitted.findings()],
        plots=[Plot("loss", "The rack's loss, with its 95 % interval.", draw)],
        record=fitted.record(),
    )


def write_sample(folder: Path) -> None:
    """Simulated, with k = 2e-4 s²/m⁵."""
    random = np.random.default_rng(0)
    discharge = random.uniform(10, 50, 80)
    loss = 2e-4 * discharge**2 + random.normal(0, 0.004, 80)
    pd.DataFrame({"Q [m^3/s]": discharge, "dH [cm]": 100 * loss}).to_csv(folder / "rack.csv", index=False)


STUDY = Study(RackConfig, load, fit, write_sample, starter=Path(__file__).with_name("rack-loss.yaml"))
