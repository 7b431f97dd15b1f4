"""Whether a set of points can determine a surface at all."""

from collections.abc import Sequence

import numpy as np

from hydroml.arrays import spans_space
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Dataset


def check_points(data: Dataset, inputs: Sequence[str], outputs: Sequence[str]) -> None:
    points = np.unique(data.matrix(inputs), axis=0)
    # Four folds in five must still fix every term of a quadratic.
    needed = int(np.ceil(1.25 * (len(inputs) + 1) * (len(inputs) + 2) / 2)) + 2
    if len(points) < needed:
        raise InputError(
            "too_few_points", file=data.label, count=len(points), needed=needed, inputs=len(inputs)
        )
    for name in [*inputs, *outputs]:
        values = data.values[name]
        if np.abs(values).max() > 1e100 or np.ptp(values) <= max(1e-12 * np.abs(values).max(), 1e-100):
            cause = "huge_values" if np.abs(values).max() > 1e100 else "constant"
            raise InputError(cause, file=data.label, name=name, value=values[np.abs(values).argmax()])
    if not spans_space(points):
        raise InputError("flat_points", file=data.label, inputs=quoted(inputs))
