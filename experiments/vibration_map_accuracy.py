"""The vibration map on a real small hydro unit, and its warning on a simulated pump-turbine."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from common import DATA, print_markdown

from hydroml.journal import unheard
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.simulate.vibration import LEVELS, unit_log
from hydroml.studies.query import Query
from hydroml.studies.study_file import open_study
from hydroml.studies.vibration_map import STUDY
from hydroml.studies.vibration_map.candidates import r_squared
from hydroml.studies.vibration_map.selection import fit_maps
from hydroml_serve.models.model import Model

NAMES = "overall", "rope", "blade_passing"
LOGS, RISES = 20, 10  # healthy logs of 5,000 rows, and rises of each indicator
CASES: dict[str, dict[str, Any]] = {
    "5,000 rows": {"rows": 5000},
    "1,000 rows": {"rows": 1000},
    "one swing of the head": {"rows": 5000, "cycle": 5000},
    "correlation 0.7": {"rows": 5000, "correlation": 0.7},
    "correlation 0.95": {"rows": 5000, "correlation": 0.95},
}


def real() -> Iterator[list[object]]:
    """Every row of the file is scored, also those that the study left out as outliers."""
    config = open_study(DATA / "small-hydro-vibration" / "vibration-map.yaml").config
    found, log = fit_maps(config, STUDY.load(config)), pd.read_csv(config.data[0].file)
    assert len(log) == len(found.data)

    def score(name: str, candidate: str) -> float:
        selection = found.indicators[name].selection
        held_out = selection.problem.held_out(
            selection.results[candidate].fit.by_fold, found.split.folds >= 0
        )
        return r_squared(log[config.outputs[name].column].to_numpy(), held_out[:, 0])

    for candidate in config.candidates:
        yield [candidate, *(score(name, candidate) for name in config.outputs)]
    yield [
        "the winners",
        *(
            f"{score(name, s.selection.winner):.3f} ({s.selection.winner})"
            for name, s in found.indicators.items()
        ),
    ]


def simulated(case: str, rows: int, folder: Path, **options: Any) -> list[object]:
    pd.DataFrame(unit_log(rows, **options)).to_csv(folder / "log.csv", index=False)
    settings = {"study": "vibration-map", "name": "unit", "data": "log.csv", "time": "time"}
    columns = {"inputs": {"head": "head", "opening": "opening"}, "outputs": {name: name for name in NAMES}}
    (folder / "study.yaml").write_text(yaml.safe_dump(settings | columns, sort_keys=False))
    config = open_study(folder / "study.yaml").config
    model = Model(to_onnx(STUDY.fit(config, STUDY.load(config)).models[0], "unit").SerializeToString())

    def fresh(rows: int, seed: int) -> dict[str, np.ndarray]:
        """Without times, so that events count rows."""
        return {key: values for key, values in unit_log(rows, seed=seed, **options).items() if key != "time"}

    def raised(log: dict[str, np.ndarray]) -> list[Any]:
        return [
            e for e in STUDY.monitor(Query(model, folder, log)) if e.level in ("warning", "alarm", "trip")
        ]

    log = fresh(5000, 1)
    answer = model({key: log[key] for key in ("head", "opening")})
    inside = answer["in_domain"]
    errors = [np.abs(answer[n] / LEVELS[n](log["head"], log["opening"]) - 1)[inside] for n in NAMES]
    covered = [((log[n] >= answer[f"{n}_low"]) & (log[n] <= answer[f"{n}_high"]))[inside] for n in NAMES]
    false = [len(raised(fresh(5000, 100 + seed))) for seed in range(LOGS)]
    delays = []
    for seed, name in enumerate(NAMES * RISES):
        log = fresh(600, 200 + seed)
        log[name][100:] *= 1.2
        starts = [e.start - 99 for e in raised(log) if e.indicator == name and e.start >= 100]
        delays.append(min(starts, default=np.inf))
    return [
        case,
        100 * max(map(np.median, errors)),
        100 * np.mean(covered),
        100 * np.mean(~inside),
        f"{sum(false)} (at most {max(false)} in one)",
        np.median(delays),
        f"{np.sum(np.array(delays) <= 50)} of {len(delays)}",
    ]


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["real", *CASES]
    with unheard(), tempfile.TemporaryDirectory() as scratch:
        if "real" in chosen:
            print_markdown(["R²", "V1", "V2", "V3", "V4"], real())
        print()
        header = ["Healthy log", "Median error, %", "Coverage, %", "Out of domain, %"]
        header += [f"False events in {LOGS} × 5,000 rows", "Median delay", "Rises found within 50"]
        print_markdown(header, (simulated(c, folder=Path(scratch), **CASES[c]) for c in CASES if c in chosen))
