"""Test points that cannot be true, and those that the others contradict. Importing this loads no torch."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.intake.dataset import Dataset
from hydroml.journal import note

D = TypeVar("D", bound=Dataset)
EFFICIENCIES = "efficiency", "eta", "η"
NEIGHBOURS = 3.5  # for each term of a local quadratic
# A point's miss, in standard errors of its neighbours' surface: from here it is named, and left out.
DOUBTFUL, CONTRADICTED = 6.0, 8.0
# It must also be this many times the usual miss, and this share of the values' range.
UNUSUAL, NOTICEABLE = 8.0, 0.03
FARTHEST = 3.0  # the leverage beyond which the neighbours only guess
MOST_FAULTY, MOST_NAMED = 0.05, 5  # a share of the points; more than that is the shape of the data


def _far_out(values: Array) -> Mask:
    """Such as a logger's mark, or a lost decimal sign: far beyond the rest, with nothing in between."""
    low, high = np.quantile(values, [0.1, 0.9])
    far = (values < low - 10 * (high - low)) | (values > high + 10 * (high - low))
    gaps = np.maximum(values[~far].min() - values[far], values[far] - values[~far].max())
    return far & (high > low and bool((gaps > 3 * np.ptp(values[~far])).all()))


def _impossible(name: str, values: Array) -> Mask:
    whole = 1.0 if np.median(values) <= 1.5 else 100.0
    return _far_out(values) | (
        (values > whole) & (name.lower() in EFFICIENCIES and np.median(values) <= whole)
    )


def _misses(points: Array, values: Array) -> tuple[Array, Array]:
    """What each point's neighbours expect of it, and by how many standard errors it misses that."""
    from scipy.spatial import KDTree

    pairs = list(combinations_with_replacement(range(points.shape[1] + 1), 2))
    if (count := int(NEIGHBOURS * len(pairs))) >= len(points):
        return values, np.zeros(len(points))
    u, own = points / np.ptp(points, axis=0).clip(1e-300), np.arange(len(points))[:, None]
    near = KDTree(u).query(u, count + 1)[1]
    near = np.take_along_axis(near, np.argsort(near == own, axis=1, kind="stable"), axis=1)[:, :count]
    offsets = u[near] - u[:, None]
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True).clip(1e-300)
    linear = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    design, used = np.stack([linear[..., a] * linear[..., b] for a, b in pairs], axis=2), np.ones(near.shape)
    for last in False, True:  # the second time without the worst neighbour, which may be faulty too
        inverse = np.linalg.inv(
            (design * used[..., None]).mT @ design + 1e-6 * np.diag(np.arange(len(pairs)) > 0)
        )
        terms = inverse @ design.mT @ (used * values[near])[..., None]
        left = used * (values[near] - (design @ terms)[..., 0])
        used[own[:, 0], np.abs(left).argmax(axis=1)] = last
    expected, leverage = terms[:, 0, 0], inverse[:, 0, 0]
    miss, scatter = np.abs(values - expected), np.sqrt((left**2).sum(axis=1) / (count - len(pairs) - 1))
    least = max(UNUSUAL * 1.48 * np.median(miss), NOTICEABLE * np.ptp(np.quantile(values, [0.02, 0.98])))
    errors = miss / (np.maximum(scatter, np.median(scatter)).clip(1e-300) * np.sqrt(1 + leverage))
    return expected, np.where((miss > least) & (leverage < FARTHEST), errors, 0)


def _told(data: Dataset, row: int, inputs: Sequence[str], name: str, expected: float | None = None) -> str:
    place = ", ".join(f"{own} {data.values[own][row]:.5g}" for own in inputs if own != name)
    return f"{data.values[name][row]:.5g} at {place or 'one point'}" + (
        "" if expected is None else f" (the others give {expected:.4g})"
    )


def _listed(rows: Sequence[str]) -> str:
    return "; ".join([*rows[:MOST_NAMED], *["…"] * (len(rows) > MOST_NAMED)])


def without_faulty_points(data: D, inputs: Sequence[str], outputs: Sequence[str]) -> D:
    """One typing error would bend the whole surface. Each point that is left out is named."""
    for name in *inputs, *outputs:
        if (wrong := _impossible(name, data.values[name])).any():
            told = [_told(data, row, inputs, name) for row in np.flatnonzero(wrong).tolist()]
            note("impossible_points", file=data.label, name=name, count=len(told), points=_listed(told))
            data = data.take(~wrong)
    for name in outputs:
        kept, told = data, []
        # One at a time, since a faulty point makes its neighbours look wrong.
        while (found := _misses(kept.matrix(inputs), kept.values[name]))[1].max(initial=0) > CONTRADICTED:
            if len(told) > max(2, MOST_FAULTY * len(data)):
                kept, told, found = data, [], _misses(data.matrix(inputs), data.values[name])
                break
            worst = int(found[1].argmax())
            told.append(_told(kept, worst, inputs, name, found[0][worst]))
            kept = kept.take(np.arange(len(kept)) != worst)
        if told:
            note("contradicted_points", file=data.label, name=name, count=len(told), points=_listed(told))
        data = kept
        if doubtful := [
            _told(data, k, inputs, name, found[0][k]) for k in np.flatnonzero(found[1] > DOUBTFUL).tolist()
        ]:
            note("doubtful_points", file=data.label, name=name, count=len(doubtful), points=_listed(doubtful))
    return data
