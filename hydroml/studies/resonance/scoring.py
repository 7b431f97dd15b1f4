"""What the gate compares two versions by: the rig's laws, which are all that is learned from data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array
from hydroml.intake.dataset import Dataset
from hydroml.studies.out_of_fold import OutOfFoldRecord, Version, missed_by

if TYPE_CHECKING:
    from hydroml.studies.resonance.rig import RigLaws

LEARNED = "strouhal", "wave_number"
MEASURED = "n_ed", "q_ed", "head", "swirl", "rope_frequency", "eigenfrequency"
FINEST = 1e-3  # nothing on a rig is measured better


def _line(law: dict[str, Any], swirl: Array) -> Array:
    if "slope" in law:
        return law["intercept"] + law["slope"] * swirl
    return law["factor"] * np.abs(swirl) ** law["exponent"]


def out_of_fold_record(tests: Dataset, laws: "RigLaws") -> OutOfFoldRecord:
    """Each test is held out alone."""
    swirl, each = tests.values["swirl"], np.arange(len(tests))
    errors = {name: np.full(len(tests), np.nan) for name in LEARNED}
    scored, lines = np.ones(len(tests), dtype=bool), []
    for name, law in [
        ("strouhal", laws.strouhal),
        *(("wave_number", c.wave) for c in laws.cavities.values()),
    ]:
        side = float(np.sign(law.swirl[0]))
        rows = np.flatnonzero((np.sign(swirl) == side) & np.isfinite(laws.numbers[name]))
        for k, row in enumerate(rows):
            without = type(law)(law.power, law.swirl, law.values, law.used & (rows != row))
            errors[name][row] = missed_by(law.values[k], without.at(law.swirl[k])[0], True)
        scored[rows] &= law.used
        lines.append({"name": name, "side": side} | law.summary())
    return OutOfFoldRecord(
        {name: tests.values[name] for name in MEASURED},
        errors,
        each,
        each,
        scored,
        relative=True,
        floors=dict.fromkeys(LEARNED, FINEST),
        axes=["swirl"],
        kept={"laws": lines, "numbers": {name: laws.numbers[name] for name in LEARNED}},
    )


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, Array]:
    swirl, found = rows.cases["swirl"], {name: np.full(len(rows), np.nan) for name in LEARNED}
    for law in version.record.kept["laws"]:
        name, own = law["name"], np.sign(swirl) == law["side"]
        found[name][own] = missed_by(rows.kept["numbers"][name][own], _line(law, swirl[own]), True)
    return found
