"""The gate on 100 simulated arrivals of data, half of them harmful.

Each arrival is a new simulated machine. The study is fitted without and with the new rows, and the two go
before the gate as their Python references, which saves the export. The simulator's truth says which sound
arrivals gave a better model. `python experiments/retrain_arrivals.py [FIRST_SEED]`
"""

import logging
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import yaml
from common import print_markdown

from hydroml.intake.spec import Column
from hydroml.lifecycle.gate.rule import Decision, decide
from hydroml.simulate import francis, vibration
from hydroml.studies.contract import ModelSpec
from hydroml.studies.out_of_fold import Version
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard

Random = np.random.Generator
Arrival = tuple[pd.DataFrame, pd.DataFrame]
# A sound arrival is a real improvement if the error to expect of a measurement falls by this share at the
# new points, and rises by no more at the earlier ones.
REAL = 0.1
HILL = {"study": "hillchart", "inputs": {"n11": "n11", "q11": "q11"}, "outputs": {"y": "y"}}
HILL |= {"candidates": ["hermite", "thin-plate-spline"]}
LOG = {"study": "vibration-map", "time": "time", "inputs": {"head": "head", "opening": "opening"}}
LOG |= {"outputs": {"y": "y"}, "candidates": ["thin-plate-spline"]}


class Unexported:
    """Answers as the model's file would."""

    def __init__(self, model: ModelSpec) -> None:
        # The gate hands over its rows under the model's own names.
        named = [replace(port, column=Column(column=port.name)) for port in model.outputs]
        model = replace(model, outputs=named)
        self.model, self.card = model, model.carded(ModelCard("arrival"))
        self.notes: dict[str, Any] = {}
        for side, ports in ("inputs", model.inputs), ("outputs", model.outputs):
            setattr(
                self,
                side,
                {
                    port.name: SimpleNamespace(
                        shape=(-1,), dtype=np.dtype(float), optional=port.default is not None
                    )
                    for port in ports
                },
            )

    def __call__(self, feed: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        count = len(next(iter(feed.values())))
        answers = self.model.reference(
            *(feed.get(own.name, np.full(count, own.default)) for own in self.model.inputs)
        )
        return {port.name: answer for port, answer in zip(self.model.outputs, answers, strict=True)}


def hill_chart(random: Random, way: str) -> tuple[dict[str, Any], Arrival]:
    openings, speeds = random.integers(14, 21), random.integers(10, 17)
    noise = random.uniform(0.0005, 0.002)
    rows = pd.DataFrame(francis.model_test(openings, speeds, noise, random.integers(2**31)))
    rows = rows.rename(columns={"efficiency": "y"}).assign(truth=francis.efficiency(rows.n11, rows.q11))
    curve, along = np.divmod(np.arange(len(rows)), speeds)
    side = random.choice([-1, 1])
    early = {
        "more openings": side * (curve / (openings - 1) - 0.5) > random.uniform(-0.1, 0.1),
        "more speeds": side * (along / (speeds - 1) - 0.5) > random.uniform(-0.15, 0.1),
        "a gap filled": np.abs(curve / (openings - 1) - 0.35) > random.uniform(0.15, 0.25),
        "more points": random.permutation(len(rows)) < random.integers(25, 50),
    }[way]
    by_curve = way != "more points" and random.random() < 0.5
    return HILL | ({"curves": "opening"} if by_curve else {}), (rows[early], rows[~early])


def vibration_log(random: Random) -> tuple[dict[str, Any], Arrival]:
    """The unit kept to some of its openings at first, and then ran at all of them."""
    level = random.choice(["overall", "rope", "turbulence"])
    log = pd.DataFrame(vibration.unit_log(1600, random.uniform(0.04, 0.1), 0.3, random.integers(2**31)))
    rows = log[["time", "head", "opening"]].assign(y=log[level])
    rows["truth"] = vibration.LEVELS[level](rows["head"], rows.opening)
    first = rows.index < 900
    return LOG, (rows[first & (rows.opening > random.uniform(45, 60))], rows[~first])


def _swapped(rows: pd.DataFrame, random: Random) -> pd.DataFrame:
    """Each value is entered some rows too late."""
    return rows.assign(y=np.roll(rows.y, random.integers(3, 9)))


def _partly(rows: pd.DataFrame, random: Random) -> pd.DataFrame:
    return rows.assign(y=np.where(random.random(len(rows)) < 0.3, random.permutation(rows.y), rows.y))


def _other_input(rows: pd.DataFrame, random: Random) -> pd.DataFrame:
    name = "q11" if "q11" in rows else "head"
    return rows.assign(**{name: rows[name] * random.choice([3.281, 1000])})


def _gain(rows: pd.DataFrame, random: Random) -> pd.DataFrame:
    """2 to 10 % of an efficiency, and 30 to 150 % of a vibration level."""
    size = random.uniform(0.02, 0.1) * (1 if "q11" in rows else 15)
    return rows.assign(y=rows.y * (1 + size) ** random.choice([-1, 1]))


HARMS: dict[str, Callable[[pd.DataFrame, Random], pd.DataFrame]] = {
    "shuffled": lambda rows, random: rows.assign(y=random.permutation(rows.y)),
    "30 % shuffled": _partly,
    "rows out of step": _swapped,
    "output in another unit": lambda rows, random: rows.assign(y=rows.y * random.choice([100, 1 / 25.4])),
    "input in another unit": _other_input,
    "wrong calibration": _gain,
    "wrong calibration, earlier files gone": _gain,
}
WAYS = "more openings", "more speeds", "a gap filled", "more points", "vibration log"


def fitted(settings: dict[str, Any], rows: pd.DataFrame, folder: Path) -> tuple[Any, Version]:
    rows.to_csv(folder / "rows.csv", index=False)
    (file := folder / "study.yaml").write_text(yaml.safe_dump(settings | {"name": "a", "data": "rows.csv"}))
    opened = open_study(file)
    outcome = opened.study.fit(opened.config, opened.study.load(opened.config))
    return opened.study, Version({"": Unexported(outcome.models[0])}, outcome.record)


def arrival(seed: int, folder: Path) -> tuple[str, Decision]:
    """What the arrival truly is, and what the gate made of it."""
    random, way = np.random.default_rng(seed), WAYS[seed // 2 % len(WAYS)]
    harm = list(HARMS)[seed // 2 % len(HARMS)] if seed % 2 else None
    settings, (earlier, new) = vibration_log(random) if way == "vibration log" else hill_chart(random, way)
    given = HARMS[harm](new, random) if harm else new
    study, champion = fitted(settings, earlier, folder)
    _, challenger = fitted(settings, given if "gone" in (harm or "") else pd.concat([earlier, given]), folder)

    def ratio(rows: pd.DataFrame) -> float:
        feed = {name: rows[name].to_numpy() for name in settings["inputs"]}
        errors = [np.mean((own.models[""](feed)["y"] - rows.truth) ** 2) for own in (champion, challenger)]
        before, after = np.sqrt(np.mean((rows.y - rows.truth) ** 2) + np.array(errors))
        return float(after / before)

    if harm:
        kind = f"harmful: {harm}"
    elif ratio(earlier) > 1 + REAL:
        kind = "sound, but truly worse at the earlier points"
    else:
        kind = f"real improvement: {way}" if ratio(new) < 1 - REAL else "sound, but no true gain"
    return kind, decide(study, champion, challenger)


def main(first: int) -> None:
    logging.disable(logging.WARNING)
    found: dict[str, list[Decision]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + 100):
            kind, verdict = arrival(seed, Path(folder))
            for key in {kind, kind.partition(":")[0]}:
                found.setdefault(key, []).append(verdict)
    rows = []
    for kind, own in sorted(found.items()):
        refusals = Counter(verdict.reason.code for verdict in own if not verdict.promoted)
        rows.append([kind, len(own), len(own) - refusals.total(), refusals])
    print_markdown(["arrival", "count", "promoted", "refused by"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
