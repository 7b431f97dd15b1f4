"""The errors of champion and challenger on the same rows, and whether they differ beyond chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from hydroml.arrays import Array, Indices, Mask
from hydroml.studies.out_of_fold import SLACK, OutOfFoldRecord

# Unless the study says otherwise, an error below this share of a quantity's spread does not matter.
NEGLIGIBLE = 1e-3
# Added to a group's loss, in units of the usual one, so that no lucky hit counts as a large ratio.
STEADYING = 0.5
HUGE = 1e100  # its square is finite


def rms(errors: Array) -> Array:
    """The root mean square of each column, without its NaNs."""
    return np.sqrt(np.nansum(errors**2, axis=0) / np.isfinite(errors).sum(axis=0).clip(1))


@dataclass(frozen=True)
class Gain:
    ratio: float  # of the challenger's error to the champion's
    p: float  # the one-sided p-value of the gain over the groups
    groups: int


@dataclass(frozen=True)
class Paired:
    names: Sequence[str]
    champion: Array  # [rows, quantities]
    challenger: Array
    groups: Indices
    floor: Array  # for each quantity, the error that is too small to matter
    scale: Array  # the champion's usual error in each, by which the quantities are added up
    slack: Array  # of each row, as the champion's scorer gave it

    @classmethod
    def of(
        cls, rows: OutOfFoldRecord, champion: Mapping[str, Array], challenger: Mapping[str, Array]
    ) -> Self:
        names = sorted(rows.quantities)
        theirs, ours = (
            np.column_stack([own[name] for name in names]) * 1.0 for own in (champion, challenger)
        )
        # A row without a measurement is left out. Elsewhere, a missing answer counts as a huge error.
        unknown = np.column_stack([np.isnan(rows.errors.get(name, np.zeros(len(rows)))) for name in names])
        theirs, ours = (
            np.where(unknown, np.nan, np.nan_to_num(own, nan=HUGE).clip(-HUGE, HUGE))
            for own in (theirs, ours)
        )
        floor = np.array([_floor(rows, name) for name in names])
        return cls(names, theirs, ours, rows.groups, floor, floor, champion.get(SLACK, np.zeros(len(rows))))

    def only(self, rows: Mask) -> Self:
        parts = "champion", "challenger", "groups", "slack"
        return replace(self, **{part: getattr(self, part)[rows] for part in parts})

    def scaled(self) -> Self:
        return replace(self, scale=np.hypot(rms(self.champion), self.floor))

    def gain(self, quantity: int | None = None) -> Gain:
        """In one quantity, or in all. Student's paired test, on the logarithm of each group's loss."""
        columns = slice(None) if quantity is None else slice(quantity, quantity + 1)
        known = np.isfinite(self.champion[:, columns]).any(axis=1)
        if not known.any():
            return Gain(1.0, 0.5, 0)
        group = np.unique(self.groups[known], return_inverse=True)[1]
        theirs, ours = (
            np.nanmean((np.hypot(errors[known], self.floor) / self.scale)[:, columns] ** 2, axis=1)
            for errors in (self.champion, self.challenger)
        )
        counts = np.bincount(group)
        before, after = (np.bincount(group, loss) / counts + STEADYING for loss in (theirs, ours))
        gains, p = np.log(before / after), 0.5
        if len(gains) > 1:
            # A stray row from an earlier group must not weigh as much as a whole new one.
            weights = np.sqrt(counts) / np.sqrt(counts).sum()
            mean, freedom = weights @ gains, 1 / (weights @ weights) - 1
            error = np.sqrt(weights @ (gains - mean) ** 2 / freedom)
            p = float(special.stdtr(freedom, -mean / max(error, 1e-12)))
        return Gain(float(np.sqrt(ours.sum() / theirs.sum())), p, len(gains))

    def figures(self, data: str) -> list[dict[str, Any]]:
        return [
            {"data": data, "quantity": name, "rows": int(np.isfinite(self.champion[:, k]).sum())}
            | {"groups": gain.groups, "champion": float(rms(self.champion)[k])}
            | {"challenger": float(rms(self.challenger)[k]), "p": gain.p}
            for k, name in enumerate(self.names)
            if (gain := self.gain(k)).groups
        ]


def _floor(rows: OutOfFoldRecord, name: str) -> float:
    if name in rows.floors:
        return rows.floors[name]
    values = rows.cases[name]
    if rows.relative:
        values = np.log(values[values > 0])
    return max(NEGLIGIBLE * float(np.nanstd(values)), 1e-30)
