"""The measures by which prognoses are compared, each for the samples of one life in order of age.

α-λ accuracy and the prognostic horizon are in the sense of Saxena et al., and the score is that of the
IEEE PHM 2012 challenge.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices
from hydroml.studies.damage.config import EXPONENT

ALPHA = 0.2


def alpha_lambda(left: Array, predicted: Array) -> float:
    """The share of the predictions, at any fraction λ of the life, within α of the true remaining life."""
    return float(np.mean((np.abs(predicted - left) <= ALPHA * left)[left > 0]))


def prognostic_horizon(left: Array, predicted: Array, life: float) -> float:
    """The share of the life before its end in which every prediction is within α × life of the truth."""
    last_miss = left[np.abs(predicted - left) > ALPHA * life].min(initial=np.inf)
    return float(left[left < last_miss].max(initial=0) / life)


def monotonicity(age: Array, values: Array) -> float:
    """Rises less falls from visit to visit, as a share of the steps: 1 for a series that always rises."""
    steps = np.diff(pd.Series(values).groupby(age).mean())
    return float(abs(np.sign(steps).sum()) / max(len(steps), 1))


def phm_score(left: Array, predicted: Array) -> float:
    """1 for the truth. It halves for each 5 % that a prediction is late, and each 20 % that it is early."""
    error = 100 * (left - predicted)[left > 0] / left[left > 0]
    return float(np.mean(0.5 ** np.where(error <= 0, -error / 5, error / 20)))


def measures(
    machine: np.ndarray,
    age: Array,
    life: Array,
    rows: Indices,
    alone: Mapping[str, Array],
    aged: Mapping[str, Array],
) -> dict[str, float]:
    """Of these rows, from a model's answers without the age and with it.

    Errors and coverage are pooled over the rows. The others are means over the machines.
    """
    adi, left, predicted = (age / life) ** EXPONENT, life - age, aged["remaining_life"]

    def rmse(answers: Mapping[str, Array]) -> float:
        return float(np.sqrt(np.mean((answers["adi"] - adi)[rows] ** 2)))

    def covered(answers: Mapping[str, Array], name: str, truth: Array) -> float:
        return float(np.mean(((answers[f"{name}_low"] <= truth) & (truth <= answers[f"{name}_high"]))[rows]))

    each = [
        {
            "alpha_lambda": alpha_lambda(left[own], predicted[own]),
            "prognostic_horizon": prognostic_horizon(left[own], predicted[own], life[own[0]]),
            "monotonicity": monotonicity(age[own], alone["adi"][own]),
            "phm_score": phm_score(left[own], predicted[own]),
        }
        for own in (rows[machine[rows] == name] for name in dict.fromkeys(machine[rows]))
    ]
    return {
        "rmse": rmse(alone),
        "coverage": covered(alone, "adi", adi),
        "rmse_with_age": rmse(aged),
        "coverage_with_age": covered(aged, "adi", adi),
        "life_coverage": covered(aged, "remaining_life", left),
    } | {key: float(np.mean([own[key] for own in each])) for key in each[0]}
