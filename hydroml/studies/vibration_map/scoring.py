"""What the gate compares two maps by: each level, as a ratio to the one expected while it was held out."""

from hydroml.learners.training.folds import block_folds
from hydroml.studies.logs import TIME
from hydroml.studies.out_of_fold import BLOCKS, OutOfFoldRecord, missed_by
from hydroml.studies.vibration_map.selection import FittedMaps


def out_of_fold_record(found: FittedMaps) -> OutOfFoldRecord:
    data = found.data
    errors = {name: missed_by(data.values[name], own.level, True) for name, own in found.indicators.items()}
    return OutOfFoldRecord(
        {name: data.values[name] for name in [*found.maps.inputs, *data.indicators]},
        errors,
        found.split.folds,
        block_folds(len(data), BLOCKS),
        found.split.scored,
        relative=True,
        axes=list(data.axes),
        healthy_at=data.clocks[TIME].axis(data.values[TIME]),
    )
