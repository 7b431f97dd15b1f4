"""How the time of `hydroml run` grows with the studies and falls with the workers. Simulated data.

Each study is a whole one, with its plots, its report, its checked ONNX file and its registered version, on a
small table: so the time is the cost that every study has, whatever it fits. A worker is one core.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import print_markdown

from hydroml.cores import THREAD_LIMITS
from hydroml.report.tables import save_csv
from hydroml.simulate import francis

STUDY = """
study: hillchart
name: curve
for_each: {{unit: {units}}}
data: unit$unit.csv
inputs: {{q11: Q11}}
outputs: {{efficiency: Efficiency}}
candidates: [{candidate}]
"""


@dataclass(frozen=True)
class Timing:
    studies: int
    workers: int
    seconds: float
    first: float  # until the first result
    megabytes: float  # of the workspace

    @property
    def per_study(self) -> float:
        """Seconds of one worker, once started."""
        return (self.seconds - self.first) * self.workers / max(self.studies - self.workers, 1)


def write_fleet(folder: Path, count: int, candidate: str) -> Path:
    """An efficiency curve of 40 points for each unit."""
    q11 = np.linspace(0.5, 1.15, 40)
    for unit in range(count):
        truth = francis.efficiency(np.full_like(q11, francis.BEST_N11), q11)
        noise = np.random.default_rng(unit).normal(0, 0.001, len(q11))
        save_csv({"Q11": q11, "Efficiency": truth + noise}, folder / f"unit{unit}.csv")
    (file := folder / "fleet.yaml").write_text(STUDY.format(units=list(range(count)), candidate=candidate))
    return file


def timed(count: int, workers: int, candidate: str) -> Timing:
    """The whole command, from a new process and an empty workspace."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        file, workspace = write_fleet(Path(scratch), count, candidate), Path(scratch, "workspace")
        command = [sys.executable, "-m", "hydroml", "run", file, "--json", "--workers", str(workers)]
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--workspace", workspace], stdout=subprocess.PIPE, stderr=log
        ) as job:
            ends = [time.perf_counter() - start for line in job.stdout if json.loads(line)["version"] == 1]
        seconds = time.perf_counter() - start
        if job.returncode or len(ends) != count:
            log.seek(0)
            raise SystemExit(log.read())
        size = sum(path.stat().st_size for path in workspace.rglob("*") if path.is_file())
    return Timing(count, workers, seconds, ends[0], size / 1e6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=40, help="studies, on one worker and on two")
    parser.add_argument("--large", type=int, default=400, help="studies, on two workers")
    parser.add_argument("--rounds", type=int, default=1, help="of the small pair, whose median counts")
    parser.add_argument("--candidate", default="gaussian-process", help="of the hillchart study")
    options = parser.parse_args()
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    pairs = [[timed(options.small, k, options.candidate) for k in (1, 2)] for _ in range(options.rounds)]
    pairs.sort(key=lambda pair: pair[1].seconds / pair[0].seconds)
    one, two, large = runs = [*pairs[len(pairs) // 2], timed(options.large, 2, options.candidate)]
    print_markdown(
        ["Studies", "Workers", "Seconds", "To the first result", "Then, for a study on a worker"],
        ([run.studies, run.workers, run.seconds, run.first, run.per_study] for run in runs),
    )
    print(f"\n{two.studies} studies on two workers take {two.seconds / one.seconds:.2f} of the time on one.")
    print("The rounds:", ", ".join(f"{both.seconds / alone.seconds:.3f}" for alone, both in pairs))
    print(f"{large.studies} take {large.seconds / two.seconds:.1f} times as long as {two.studies}.")
