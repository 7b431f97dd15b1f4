"""What the gate compares two alarms by: healthy rows that raise them, and shifted rows that do not."""

import numpy as np

from hydroml.arrays import Array, Indices
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import Clock
from hydroml.learners.training.folds import block_folds
from hydroml.studies.logs import TIME
from hydroml.studies.out_of_fold import BLOCKS, IN_DOMAIN, OutOfFoldRecord, Version
from hydroml.studies.states.answers import after_gaps, along, input_names

FALSE, MISSED = "false alarms", "missed shifts"
SHIFTS = (1, -2, 4, -8)  # in an input's standard deviations within a block of time
# A trial shift is judged on each of its first 31 rows, so a window that is slow to notice it misses more.
# The count is prime, so that taking these in turn keeps no step with the inputs or the directions.
LASTED = np.arange(1, 32)


def out_of_fold_record(data: Dataset, names: list[str], novelty: Array, folds: Indices) -> OutOfFoldRecord:
    """An error is the root of a rate, so that its mean square is the rate."""
    return OutOfFoldRecord(
        {name: data.values[name] for name in names},
        {FALSE: (novelty > 1).astype(np.float64)},
        folds,
        block_folds(len(data), BLOCKS),
        floors={FALSE: 0.3, MISSED: 0.3},
        healthy_at=data.clocks.get(TIME, Clock()).axis(data.values[TIME]),
    )


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    """`rows` alone sets the size of the shifts, so that both versions are given the same ones."""
    model, turn = version.models[""], np.arange(len(rows))
    names = input_names(model)
    x = np.column_stack([rows.cases[name] for name in names])
    blocks = np.array_split(x, min(BLOCKS, len(x) // 10))
    # Each row moves one input, up in one round through them and down in the next.
    steps = np.diag(np.median([block.std(axis=0) for block in blocks], axis=0))
    steps = steps[np.argsort(names)[turn % len(names)]] * (-1.0) ** (turn // len(names))[:, None]
    times = turn if rows.healthy_at is None else rows.healthy_at
    stretch = np.cumsum(after_gaps((times - times[0]).astype(np.float64)), dtype=np.intp)
    lasted = np.resize(LASTED, len(x))
    plain, *moved = (along(model, x, stretch, (k * steps, lasted)) for k in (0, *SHIFTS))
    missed = np.mean([~answer["alarm"] for answer in moved], axis=0)
    return {FALSE: plain["alarm"] * 1.0, MISSED: np.sqrt(missed), IN_DOMAIN: plain[IN_DOMAIN]}
