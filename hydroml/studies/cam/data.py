"""The test points, sorted into head levels and propeller curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask, spans_space
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.spec import Condition, Source
from hydroml.intake.units import FRACTION
from hydroml.journal import note
from hydroml.studies.cam.config import Columns
from hydroml.studies.surfaces.checks import check_points
from hydroml.studies.surfaces.faulty_points import without_faulty_points

UNITS = {"head": "m", "discharge": "m3/s", "efficiency": FRACTION}
# A quadratic has six terms, and must still be determined with a fold left out.
FEWEST_POINTS, FEWEST_BLADES = 10, 3
# As shares of the head: the blur under which levels are told apart, the standard deviation that one level
# may have, and how far a point may lie from a level that takes it in.
BLUR, WIDEST, REACH = 0.004, 0.02, 0.04
# Readings of one blade setting differ by less than this share of the tested range.
SAME_BLADE = 0.02


@dataclass(frozen=True)
class Outline:
    """The measured region at one head: between two openings at each blade angle."""

    blades: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, blade: Array, opening: Array) -> Self:
        """Joins the ends of the propeller curves, or else takes the convex hull."""
        blades, counts = np.unique(blade, return_counts=True)
        low, high = (np.array([end(opening[blade == b]) for b in blades]) for end in (np.min, np.max))
        if counts.min() >= 3:
            return cls(blades, low, high)
        return cls(blades, _floor(blades, low), -_floor(blades, -high))

    def at(self, blade: Array) -> tuple[Array, Array]:
        return np.interp(blade, self.blades, self.low), np.interp(blade, self.blades, self.high)


def _floor(x: Array, y: Array) -> Array:
    """The lower side of the convex hull, at each of the rising x."""
    corners = [0]
    while (last := corners[-1]) < len(x) - 1:
        corners.append(last + 1 + int(((y[last + 1 :] - y[last]) / (x[last + 1 :] - x[last])).argmin()))
    return np.interp(x, x[corners], y[corners])


@dataclass(frozen=True)
class HeadLevel:
    head: float
    rows: Mask
    outline: Outline


@dataclass(frozen=True)
class Campaign:
    data: Dataset  # the rows that belong to a level, as measured
    levels: Sequence[HeadLevel]  # lowest first
    points: Array  # blade setting, opening and level's head
    discharge: Array  # carried to the level's head
    has_curves: bool


def read_campaign(
    sources: Sequence[Source], columns: Columns, given: Sequence[float], filters: Mapping[str, Condition]
) -> Campaign:
    wants = {name: Want(column, UNITS.get(name)) for name, column in columns}
    data = _possible(read_dataset(sources, wants, filters)).distinct()
    data = without_faulty_points(data, ["blade", "opening", "head"], ["discharge", "efficiency"])
    check_points(data, ["blade", "opening"], ["discharge", "efficiency"])
    blade, has_curves = _blade_settings(data.values["blade"])
    settings = np.column_stack([blade, data.values["opening"]])
    heads = _given_levels(data, np.unique(given)) if given else _found_levels(data, settings)
    for head in np.unique(heads[heads > 0]):
        if not _suffices(settings[rows := heads == head]):
            note("level_too_thin", file=data.label, head=head, count=int(rows.sum()), needed=FEWEST_POINTS)
            heads[rows] = 0
    if not heads.any():
        raise InputError("no_usable_level", file=data.label, needed=FEWEST_POINTS, blades=FEWEST_BLADES)
    data, points = data.take(heads > 0), np.column_stack([settings, heads])[heads > 0]
    levels = [
        HeadLevel(head, rows := points[:, 2] == head, Outline.around(*points[rows, :2].T))
        for head in np.unique(points[:, 2]).tolist()
    ]
    off = data.values["head"] / points[:, 2]
    listed = ", ".join(f"{level.head:.4g} m ({level.rows.sum()} points)" for level in levels)
    note("head_levels", file=data.label, levels=listed, scatter=100 * np.abs(off - 1).max())
    if len(levels) == 1:
        note("one_head_level", file=data.label, head=levels[0].head)
    # At one setting, the discharge goes with the root of the head.
    return Campaign(data, levels, points, data.values["discharge"] / np.sqrt(off), has_curves)


def _possible(data: Dataset) -> Dataset:
    """Without standstill, and without a logger's marks for a missing value."""
    values = data.values
    sound = (data.matrix(UNITS) > 0).all(axis=1) & (values["efficiency"] <= 1)
    if sound.mean() < 0.5:
        raise InputError("not_a_turbine_test", file=data.label, count=int((~sound).sum()), total=len(sound))
    if not sound.all():
        note("impossible_test_points", file=data.label, count=int((~sound).sum()))
    return data.take(sound)


def _blade_settings(blade: Array) -> tuple[Array, bool]:
    """Readings that scatter around a few settings become those. A fit would take the scatter for a slope."""
    order, near = np.argsort(blade), SAME_BLADE * np.ptp(blade)
    setting = np.empty(len(blade), dtype=np.intp)
    setting[order] = np.append(0, np.cumsum(np.diff(blade[order]) > near))
    middle = np.array([np.median(blade[setting == k]) for k in range(setting.max() + 1)])[setting]
    if np.abs(blade - middle).max() > near or np.median(np.bincount(setting)) < 3:
        return blade, False
    return middle, True


def _suffices(settings: Array) -> bool:
    distinct = np.unique(settings, axis=0)
    varied = min(len(np.unique(column)) for column in distinct.T) >= FEWEST_BLADES
    return len(distinct) >= FEWEST_POINTS and varied and spans_space(distinct)


def _given_levels(data: Dataset, given: Array) -> Array:
    """Each row's level, or 0 where it has none."""
    head = data.values["head"]
    nearest = given[np.abs(head[:, None] - given).argmin(axis=1)]
    near = np.abs(head / nearest - 1) <= REACH
    if empty := sorted(set(given) - set(nearest[near])):
        raise InputError(
            "empty_head_level", file=data.label, head=empty[0], reach=REACH, low=head.min(), high=head.max()
        )
    if not near.all():
        note("between_head_levels", file=data.label, count=int((~near).sum()), reach=REACH)
    return np.where(near, nearest, 0.0)


def _found_levels(data: Dataset, settings: Array) -> Array:
    """Each row's level: the mean head of its heap, once those too thin to stand alone are joined."""
    head = data.values["head"]
    heap = _heaps(np.log(head))
    while True:
        names, heap = np.unique(heap, return_inverse=True)
        means = np.bincount(heap, head) / np.bincount(heap)
        thin = np.array([not _suffices(settings[heap == k]) for k in range(len(names))])
        gaps = np.where(thin[1:] | thin[:-1], np.diff(np.log(means)), np.inf)
        if gaps.min(initial=np.inf) > REACH:
            break
        heap[heap == gaps.argmin() + 1] -= 1
    for k in np.flatnonzero(~thin):
        if (own := head[heap == k]).std() > WIDEST * own.mean():
            raise InputError("no_head_levels", file=data.label, low=own.min(), high=own.max())
    return means[heap]


def _heaps(values: Array) -> Indices:
    """Parts the values at the deep valleys of their blurred histogram."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    bins = np.round((values - values.min()) / (BLUR / 4)).astype(np.intp) + 1
    density = gaussian_filter1d(np.bincount(bins, minlength=bins.max() + 2) * 1.0, 4, mode="constant")
    valleys, found = find_peaks(-density, prominence=0)
    deep = found["prominences"] > 2 * density[valleys]
    return np.searchsorted(valleys[deep], bins)
