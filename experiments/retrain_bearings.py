"""The gate on the PRONOSTIA bearings' histories, as they fail one after the other in random orders.

In each order three bearings are kept out of every version, and the other eight arrive one at a time. Every
such arrival is sound. The last champion is scored on the three, against the version that always promoting
would end with. A harmful arrival is the next bearing of an order, spoiled in one of the ways of HARMS.
"""

import logging
import sys
from collections import Counter

import numpy as np
import pandas as pd
from common import DATA, print_markdown
from retrain_arrivals import Unexported

from hydroml.lifecycle.gate.rule import decide
from hydroml.studies.damage import STUDY
from hydroml.studies.out_of_fold import Version
from hydroml.studies.study_file import open_study

ORDERS, UNSEEN, HARMFUL = 20, 3, 50
ROWS = pd.read_csv(DATA / "bearing-histories" / "levels.csv")
LEVELS = list(ROWS.columns[3:])
SETTINGS = {
    "study": "damage",
    "name": "bearings",
    "candidates": {"extra-trees": {"trees": 20}},
    "comparison": {"trials": 0},
}
HARMS = {
    "levels shuffled in time": lambda life: life[LEVELS].sample(frac=1, random_state=0),
    "levels in reverse order of time": lambda life: life[LEVELS][::-1],
    "m/s² in place of g": lambda life: 9.81 * life[LEVELS],
    "columns in reverse order": lambda life: life[LEVELS[::-1]],
    "failure three times too late": None,
}


def spoiled(life: pd.DataFrame, harm: str) -> pd.DataFrame:
    if (change := HARMS[harm]) is None:
        return life.assign(failure=3 * life.failure)
    return life.assign(**dict(zip(LEVELS, change(life).to_numpy().T, strict=True)))


def version_of(rows: pd.DataFrame) -> Version:
    config = open_study(SETTINGS, data=rows).config
    outcome = STUDY.fit(config, STUDY.load(config))
    return Version({"": Unexported(outcome.models[0])}, outcome.record)


def error(version: Version, rows: pd.DataFrame) -> float:
    adi = version.models[""]({name: rows[name].to_numpy() for name in LEVELS})["adi"]
    return float(np.sqrt(np.mean((adi - (rows.time / rows.failure) ** 1.85) ** 2)))


def main(first: int) -> None:
    sound, harmful, errors = Counter[str](), {harm: Counter[str]() for harm in HARMS}, []
    for seed in range(first, first + ORDERS):
        random = np.random.default_rng(seed)
        lives = [ROWS[ROWS.machine == name] for name in random.permutation(ROWS.machine.unique())]
        unseen, lives = pd.concat(lives[:UNSEEN]), lives[UNSEEN:]
        champion = version_of(lives[0])
        # Fifty in all, each after two to seven sound bearings.
        harms = [
            (list(HARMS)[(seed + k) % len(HARMS)], random.integers(2, 8))
            for k in range(len(range(seed - first, HARMFUL, ORDERS)))
        ]
        for count in range(1, len(lives)):
            for harm in (harm for harm, after in harms if after == count):
                wrong = version_of(pd.concat([*lives[:count], spoiled(lives[count], harm)]))
                decision = decide(STUDY, champion, wrong)
                harmful[harm]["promoted" if decision.promoted else decision.reason.code] += 1
            decision = decide(STUDY, champion, challenger := version_of(pd.concat(lives[: count + 1])))
            sound["promoted" if decision.promoted else decision.reason.code] += 1
            champion = challenger if decision.promoted else champion
        errors.append([error(champion, unseen), error(challenger, unseen)])
    rows = [
        [
            name,
            found.total(),
            found["promoted"],
            ", ".join(f"{n} {code}" for code, n in found.items() if code != "promoted"),
        ]
        for name, found in ({"sound": sound} | harmful).items()
    ]
    print_markdown(["Arrival", "Count", "Promoted", "Refused by"], rows)
    print(
        "\nMean RMSE on the unseen bearings: {:.4f} through the gate, {:.4f} always promoting".format(
            *np.mean(errors, 0)
        )
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
