"""What a version keeps of its data, so that a later one can be compared with it. It needs no torch."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.studies.row_matching import places

if TYPE_CHECKING:
    from hydroml_serve.models.model import Model as Published

Cases = Mapping[str, np.ndarray]
# What a scorer may give beside the errors: whether each row is in the domain, and how much larger an error
# it expects there for a reason that the axes do not show.
IN_DOMAIN, SLACK = "in_domain", "(slack)"
# A level may be logged as 0, and a model may predict less.
WIDEST_RATIO = 30.0
# A log is tested in this many blocks of time, since its neighbouring rows are near copies.
BLOCKS = 40


@dataclass(frozen=True)
class OutOfFoldRecord:
    """The rows that a model was fitted on, and its error on each while that row was held out."""

    cases: Cases  # numbers only, and only what was measured: rows are known again by these
    errors: Mapping[str, Array]  # measured less predicted, for each quantity; NaN where there is none
    folds: Indices
    groups: Indices  # rows that are no independent trials: a curve, a run, a machine, a block of time
    scored: Mask | None = None  # False where holding a row out made it an extrapolation
    relative: bool = False  # the errors are those of the logarithms
    # For each quantity, an error too small to matter. One that is only named here is asked of the scorer.
    floors: Mapping[str, float] = field(default_factory=dict)
    axes: Sequence[str] = ()  # the cases that place a row in the operating range
    records: bool = False  # each group is a whole run or life: who has seen part of one has seen it
    levels: Sequence[str] = ()  # the cases of a record that a wrong gain would scale
    healthy_at: np.ndarray | None = None  # each row's time, if the model takes the rows for healthy
    kept: Mapping[str, Any] = field(default_factory=dict)  # arrays and plain JSON for the study's scorer
    progress: str = ""  # the case that rises from 0 to 1 along each record, such as the damage of a life

    def __len__(self) -> int:
        return len(self.folds)

    @property
    def quantities(self) -> list[str]:
        return list({**self.errors, **self.floors})

    def rows_in(self, other: "OutOfFoldRecord") -> Indices:
        """Where each row is in `other`, or -1."""
        if self.cases.keys() != other.cases.keys():
            return np.full(len(self), -1)
        ours, theirs = (
            np.column_stack([own.cases[name] for name in sorted(self.cases)]) * 1.0 for own in (self, other)
        )
        return places(ours, theirs)

    def like(self, earlier: "OutOfFoldRecord") -> Self:
        """Without the outputs that were added since an earlier version."""
        added = set(self.quantities) - set(earlier.quantities)
        parts = {
            key: {k: v for k, v in getattr(self, key).items() if k not in added}
            for key in ("cases", "errors", "floors")
        }
        return replace(self, **parts)  # type: ignore[arg-type]

    def unseen_by(self, other: "OutOfFoldRecord") -> Mask:
        unseen = self.rows_in(other) < 0
        return ~np.isin(self.groups, self.groups[~unseen]) if self.records else unseen

    def to_bytes(self) -> bytes:
        """An npz file, with the names in JSON, since a user's name may be any text."""
        arrays: list[np.ndarray] = []

        def place(array: np.ndarray) -> dict[str, int]:
            arrays.append(array)
            return {"\0": len(arrays) - 1}

        head, file = json.dumps(vars(self), default=place), io.BytesIO()
        np.savez_compressed(file, *arrays, head=np.array(head), allow_pickle=False)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            found = json.loads(
                str(file["head"]),
                object_hook=lambda item: file[f"arr_{item[chr(0)]}"] if "\0" in item else item,
            )
        return cls(**{own.name: found[own.name] for own in fields(cls) if own.name in found})


@dataclass(frozen=True)
class Version:
    """One version as the gate sees it."""

    models: Mapping[str, "Published"]  # by suffix, which is "" for the main one
    record: OutOfFoldRecord


# A version's errors on the rows of any version, as in `OutOfFoldRecord.errors`.
Scorer = Callable[[Version, OutOfFoldRecord], dict[str, np.ndarray]]


def missed_by(measured: Array, predicted: Array, relative: bool) -> Array:
    if not relative:
        return measured - predicted
    with np.errstate(over="ignore"):
        return np.log(np.clip(measured / np.maximum(predicted, 1e-300), 1 / WIDEST_RATIO, WIDEST_RATIO))


def score_outputs(version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    """For a model whose inputs and measured outputs are all among the cases."""
    model = version.models[""]
    answers = model({name: rows.cases[name] for name, port in model.inputs.items() if not port.optional})
    errors = {name: missed_by(rows.cases[name], answers[name], rows.relative) for name in rows.errors}
    return errors | {IN_DOMAIN: answers[IN_DOMAIN]}


@dataclass(frozen=True)
class Foresight:
    """Whether a version would have warned of one failure that it had not seen."""

    failure: str  # the machine or the run
    lead: float | None  # how long before it the warning began; None if there was none
    unit: str | None
