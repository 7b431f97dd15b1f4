"""States on SKAB, by its protocol: learn 400 rows of each run, flag each later row, pool the counts.

The study file is pump-faults/states.yaml. The valve1 runs alone choose one setting for all runs: the window
of moving-mean, and `false_alarm_rate`. The rule is that of the leaderboards: of the settings whose F1 is
within one standard error of the best, paired over the runs, take the one with the fewest false alarms.
"""

import argparse
import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from common import DATA, print_markdown

from hydroml.intake.times.clock import to_seconds
from hydroml.learners.detection.novelty import Healthy
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.selection.scores import Score, simplest_near_best
from hydroml.selection.winner import Selection, select
from hydroml.studies.query import Query
from hydroml.studies.states.answers import after_gaps, monitor, predict
from hydroml.studies.states.candidates import DetectorResult, NoveltyProblem
from hydroml.studies.states.clustering import Clustering
from hydroml.studies.states.config import MOVING_MEAN, StatesConfig
from hydroml.studies.states.model import fit_states
from hydroml.studies.states.report import outcome
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

FOLDER, LEARNED, CHOOSING = DATA / "pump-faults", 400, "valve1"
WINDOWS, RATES = (5, 10, 20, 30), (0.0025, 0.005, 0.01, 0.02, 0.03)
PRODUCT = "`alarm` of the exported model"


class Setting(NamedTuple):
    window: int
    rate: float

    def __str__(self) -> str:
        return f"window {self.window}, rate {self.rate}"

    def study_keys(self) -> dict[str, Any]:
        default = {name: {} for name, own in StatesConfig.offered.items() if own.by_default}
        return {"false_alarm_rate": self.rate, "candidates": default | {MOVING_MEAN: {"window": self.window}}}


@dataclass(frozen=True)
class Run:
    file: Path
    later: pd.DataFrame  # without the labels
    faulty: np.ndarray

    @classmethod
    def all_in(cls, folder: str) -> list[Self]:
        tables = {file: pd.read_csv(file, sep=";")[LEARNED:] for file in (FOLDER / folder).glob("*.csv")}
        return [
            cls(file, rows.drop(columns=["anomaly", "changepoint"]), rows["anomaly"].to_numpy(int))
            for file, rows in sorted(tables.items())
        ]

    def counts(self, flagged: np.ndarray) -> np.ndarray:
        """The rows that are quiet, falsely flagged, missed and caught."""
        return np.bincount(2 * self.faulty + flagged, minlength=4)


def f1(counts: np.ndarray) -> np.ndarray:
    _, false, missed, caught = counts.T
    return 2 * caught / (2 * caught + false + missed)


def false_share(counts: np.ndarray) -> np.ndarray:
    quiet, false, _, _ = counts.T
    return false / (quiet + false)


def scored(counts: np.ndarray) -> str:
    """The mean over the seeds, if `counts` has a row for each."""
    return f"{f1(counts).mean():.3f} at {100 * false_share(counts).mean():.1f} %"


def alone(
    selection: Selection[DetectorResult], clustering: Clustering, config: StatesConfig, later: pd.DataFrame
) -> dict[str, np.ndarray]:
    """The rows that each candidate would flag as the winner."""
    rows = clustering.standardised(later[[own.column for own in config.inputs.values()]].to_numpy())
    stretch = np.cumsum(after_gaps(to_seconds(pd.DatetimeIndex(later["datetime"]))))
    log = Healthy(rows, 0 * stretch, clustering.healthy.slack, stretch)
    return {
        name: own.fit.model.detector_.scores_at(log, np.arange(len(rows))) > own.limit
        for name, own in selection.results.items()
    }


def choose() -> Setting:
    settings = {str(own): own for own in map(Setting._make, product(WINDOWS, RATES))}
    by_run: dict[str, list[np.ndarray]] = defaultdict(list)
    for run in Run.all_in(CHOOSING):
        opened = open_study(FOLDER / "states.yaml", {"data.file": run.file})
        clustering = Clustering.of(opened.config, opened.study.load(opened.config))
        for name, (window, rate) in settings.items():
            lineup = {MOVING_MEAN: opened.config.lineup[MOVING_MEAN].configured(window=window)}
            selection = select(NoveltyProblem(clustering.healthy, rate, 0), lineup)
            by_run[name].append(
                run.counts(alone(selection, clustering, opened.config, run.later)[MOVING_MEAN])
            )
    pooled = {name: np.sum(own, axis=0) for name, own in by_run.items()}
    rows = ([window, *(scored(pooled[str(Setting(window, rate))]) for rate in RATES)] for window in WINDOWS)
    print_markdown([f"Window, on {CHOOSING}", *(f"rate {rate}" for rate in RATES)], rows)
    quietest_first = sorted(pooled, key=lambda name: float(false_share(pooled[name])))
    losses = {
        name: Score(float(1 - f1(pooled[name])), 1 - f1(np.array(by_run[name]))) for name in quietest_first
    }
    return settings[simplest_near_best(losses)]


def flags(file: Path, later: pd.DataFrame, keys: dict[str, Any]) -> tuple[dict[str, np.ndarray], str]:
    opened = open_study(FOLDER / "states.yaml", {"data.file": file} | keys)
    config, data = opened.config, opened.study.load(opened.config)
    machine = fit_states(config, data)
    exported = to_onnx(outcome(config, data, machine).models[0], "pump")
    query = Query(Model(exported.SerializeToString()), file, later)
    in_event = np.zeros(len(later), dtype=bool)
    for event in monitor(query):
        in_event |= later["datetime"].between(event.start, event.end).to_numpy() & (event.level == "alarm")
    found = {PRODUCT: predict(query)["alarm"].to_numpy(), "Rows in `monitor`'s events": in_event}
    # These are fitted apart, so that they cannot change the study's winner.
    others = {name: own.configured() for name, own in config.offered.items() if not own.by_default}
    for selection in machine.selection, select(machine.selection.problem, others):
        each = alone(selection, machine.clustering, config, later)
        found |= {f"`{name}` alone": flagged for name, flagged in each.items()}
    return found | {"Always alarming": np.ones(len(later), dtype=bool)}, machine.selection.winner


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=[CHOOSING, "valve2", "other"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--defaults", action="store_true", help="choose nothing; score the study's defaults")
    options = parser.parse_args()
    logging.getLogger("hydroml").setLevel(logging.ERROR)
    setting = None if options.defaults else choose()
    print(
        f"\nF1, at the share of healthy rows that are flagged, with {setting or 'the defaults'}\n", flush=True
    )
    keys = setting.study_keys() if setting else {}
    counts: dict[str, dict[str, np.ndarray]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros((len(options.seeds), 4)))
    )
    winners: Counter[str] = Counter()
    for folder in options.folders:
        for run, (turn, seed) in product(Run.all_in(folder), enumerate(options.seeds)):
            found, winner = flags(run.file, run.later, keys | {"seed": seed})
            winners[winner] += 1
            for method, flagged in found.items():
                for group in "all", folder, *(["valve2 and other"] if folder != CHOOSING else []):
                    counts[method][group][turn] += run.counts(flagged)
    rows = ([name, *map(scored, own.values())] for name, own in counts.items())
    print_markdown(["Flags", *counts[PRODUCT]], rows)
    print("\nBy seed:", ", ".join(map(scored, counts[PRODUCT]["all"])))
    print("Winners:", dict(winners))


if __name__ == "__main__":
    main()
