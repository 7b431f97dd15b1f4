"""What the gate compares two versions by: the damage index from vibration alone, over whole lives."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError
from hydroml.signals.indicators import Plan
from hydroml.studies.damage.answers import answer_recording
from hydroml.studies.damage.data import Histories
from hydroml.studies.out_of_fold import Foresight, OutOfFoldRecord, Version
from hydroml.studies.query import Query

ADI = "adi"
FINEST = 0.01
WARNING = 0.8  # the ADI from which a machine counts as near its end


def out_of_fold_record(data: Histories, held_out: Array, folds: Indices) -> OutOfFoldRecord:
    """Of the scored rows. A machine that still runs has no index to be compared with."""
    rows, kept = folds >= 0, dict[str, Any]()
    size, kept["unit"] = data.readable
    kept |= {
        "machines": sorted(set(map(str, data.machine[rows]))),
        "left": (data.life - data.age)[rows] / size,
    }
    if data.recordings:
        kept["files"] = [str(data.recordings[row].resolve()) for row in np.flatnonzero(rows).tolist()]
    if data.spectra and not data.plan:
        kept["spectrum"] = data.spectra.bins[rows].astype(np.float32)
    return OutOfFoldRecord(
        {name: data.values[name][rows] for name in data.names} | {ADI: data.adi[rows]},
        {ADI: (data.adi - held_out)[rows]},
        folds[rows],
        np.unique(data.machine[rows].astype(str), return_inverse=True)[1],
        floors={ADI: FINEST},
        records=True,
        levels=[name for name in data.names if (data.values[name] > 0).all()],
        kept=kept,
        progress=ADI,
    )


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, Array]:
    """From the indicators where the winner reads them, and else from the spectra or the recordings."""
    main = version.models[""]
    for model in version.models.values():
        if (
            model.card.extras["takes"] == "indicators"
            and model.card.extras["candidate"] == main.card.extras["candidate"]
        ):
            answers = model({name: values for name, values in rows.cases.items() if name != ADI})
            return {ADI: rows.cases[ADI] - answers[ADI]}
    if main.card.extras["takes"] == "spectrum":
        return {ADI: rows.cases[ADI] - main({"spectrum": rows.kept["spectrum"].astype(np.float64)})[ADI]}
    query, plan = Query(main, Path(main.card.name), None), Plan.from_card(main.card.extras["plan"])
    found = np.full(len(rows), np.nan)
    for row in np.flatnonzero(rows.unseen_by(version.record)):
        # A recording that is gone stays without an answer, which counts against this version.
        with suppress(InputError):
            found[row] = answer_recording(query, plan, Path(rows.kept["files"][row]), np.nan).get(ADI, np.nan)
    return {ADI: rows.cases[ADI] - found}


def foresight(version: Version, rows: OutOfFoldRecord, new: Mask) -> list[Foresight]:
    """By the ADI from vibration. Only a warning that still stands at the last sample counts."""
    adi, found = rows.cases[ADI] - scorer(version, rows)[ADI], []
    for group in np.unique(rows.groups[new]):
        own = rows.groups == group
        left = rows.kept["left"][own]
        visits = pd.Series(adi[own]).groupby(-left).mean()
        # It ends only when the ADI has fallen well below, so that one quiet visit does not clear it.
        raised = visits.ge(WARNING).where(visits.ge(WARNING) | visits.lt(WARNING / 2)).ffill().eq(True)
        since = raised[::-1].cummin()
        lead = float(-since.index[since].min()) if since.any() else None
        found.append(Foresight(rows.kept["machines"][group], lead, rows.kept["unit"]))
    return found
