"""What the gate needs of a study whose points were dealt into folds by a `Split`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array
from hydroml.studies.out_of_fold import Cases, OutOfFoldRecord

if TYPE_CHECKING:
    from hydroml.studies.surfaces.surface import Split


def record_of(split: "Split", cases: Cases, errors: Mapping[str, Array], **more: Any) -> OutOfFoldRecord:
    """The groups are the curves, or else the repeats of each point."""
    if split.curves is None:
        groups = np.unique(split.points, axis=0, return_inverse=True)[1]
    else:
        groups = np.unique(split.curves, return_inverse=True)[1]
    return OutOfFoldRecord(cases, errors, split.folds, groups, split.scored, **more)
