"""A small study in a fleet, and the demo, against release 0.1.0 in the same run. Simulated data.

Run it in a git checkout, with nothing else running: `python experiments/against_release.py fleet demo`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import ROOT, print_markdown
from fleet_scaling import write_fleet

from hydroml.cores import THREAD_LIMITS

RELEASE = "c0a9f64"
NINE = "hillchart operating-point cam vibration-map states instability damage waterway resonance".split()
STUDIES, ROUNDS = 8, 3
# A fleet's worker, after its first study. It uses nothing that the release lacks.
WORKER = """
import gc, json, logging, sys, time
from pathlib import Path
from filelock import FileLock
import hydroml

held = [0.0]
def timed(name, sign):
    step = getattr(FileLock, name)
    def wrapped(lock):
        step(lock)
        held[0] += sign * time.perf_counter() * lock.lock_file.endswith(".hydroml.lock")
    setattr(FileLock, name, wrapped)
timed("_acquire", -1), timed("_release", 1)

file, count, place = sys.argv[1], int(sys.argv[2]), Path("workspace")
logging.getLogger("hydroml").setLevel(logging.ERROR)
def state():
    return time.perf_counter(), held[0], sum(p.stat().st_size for p in place.rglob("*") if p.is_file()) / 1000
for unit in range(count + 1):
    hydroml.run(file, overrides={"for_each.unit": unit}, workspace=place)
    if not unit:
        gc.collect(), gc.freeze()
        before = state()
print(json.dumps([(end - start) / count for start, end in zip(before, state())]))
"""


def run_in(source: Path, *arguments: object, **settings: str) -> tuple[float, str]:
    """Seconds and output of a new process in an empty folder, with the code of `source`."""
    settings |= {"PYTHONPATH": os.pathsep.join(map(str, [source, source / "serve"]))}
    with tempfile.TemporaryDirectory() as folder:
        start, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        job = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True)
        if job.returncode:
            raise SystemExit(job.stderr)
        return time.perf_counter() - start, job.stdout


def fleet(release: Path) -> list[list[object]]:
    file, one_thread = (
        write_fleet(release, STUDIES + 1, "gaussian-process"),
        dict.fromkeys(THREAD_LIMITS, "1"),
    )
    rounds = [
        [json.loads(run_in(own, "-c", WORKER, file, STUDIES, **one_thread)[1]) for own in (release, ROOT)]
        for _ in range(ROUNDS)
    ]
    titles = "A small study, s", "Of that under the workspace's lock, s", "Its storage, kB"
    return [
        [title, *(median(pair[side][k] for pair in rounds) for side in (0, 1))]
        for k, title in enumerate(titles)
    ]


def demo(release: Path) -> list[list[object]]:
    rounds = [
        [run_in(own, "-m", "hydroml", "demo", *NINE)[0] for own in (release, ROOT)] for _ in range(ROUNDS)
    ]
    return [["The nine studies of its demo, s", *map(median, zip(*rounds, strict=True))]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        ).stdout
        subprocess.run(["tar", "x"], cwd=scratch, input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", scratch, ROOT / "hydroml"], check=True)
        parts = [{"fleet": fleet, "demo": demo}[name] for name in sys.argv[1:] or ("fleet", "demo")]
        rows = ([*row, row[2] / row[1]] for part in parts for row in part(Path(scratch)))
        print_markdown(["", "Release 0.1.0", "Now", "Ratio"], rows)
