"""The rows that `monitor` would join into events, for the report. Importing this costs no torch."""

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.times.clock import runs
from hydroml_serve.monitoring.rules.novelty import in_event


def lasting(novelty: Array, persistence: int, stretch: Indices) -> Mask:
    """Each event runs up to its last row in alarm. A row without an answer is NaN."""
    rows = np.zeros(len(novelty), dtype=bool)
    for part in runs(~rows, stretch):
        memory: dict[str, object] = {}
        rows[part] = [in_event(value, persistence, memory) for value in novelty[part].tolist()]
    for span in runs(rows, stretch):
        rows[span][np.flatnonzero(novelty[span] > 1)[-1] + 1 :] = False
    return rows
