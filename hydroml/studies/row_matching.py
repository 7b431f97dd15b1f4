"""Knows rows again by their values, also after they were exported with fewer digits."""

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices

# A column shows its rounding if this share of its values has no further digit. By chance a tenth has.
ROUNDED_SHARE = 0.3
# A column that was computed from rounded ones shows nothing. It may differ by this share of its spread.
COMPUTED = 0.03
# Then a pair counts only if the next row is this many times as far, and if most of the rows pair up.
CLEAR, MOST = 3.0, 0.6
NEIGHBOURS = 8


def _keys(rows: Array) -> pd.Index:
    # In single precision, since an indicator's last digits depend on the machine that computed it.
    with np.errstate(over="ignore"):
        keys = pd.util.hash_pandas_object(pd.DataFrame(rows.astype(np.float32)), index=False)
    return pd.Index(keys + keys.groupby(keys).cumcount().astype(np.uint64))


def _rounding(values: Array) -> Array:
    """Half of each value's last digit, by its column's decimals or significant digits; else 0."""
    size = np.floor(np.log10(np.abs(np.where(values == 0, 1, values))))
    found, counted = np.zeros(len(values)), values != 0
    for first in np.full(len(values), size.max(initial=0)), size:
        for digits in range(8):
            step = 10.0 ** (first - digits)
            fits = np.abs(values / step - np.round(values / step)) < 1e-6
            # A value that is too small for the step is not rounded to it.
            if counted.any() and np.mean((fits & (np.abs(values) > step / 2))[counted]) > ROUNDED_SHARE:
                found = np.maximum(found, np.where(fits & (counted | (first is not size)), step / 2, 0))
                break
    return found


def _within_rounding(rows: Array, others: Array, spread: Array) -> Indices:
    from scipy.spatial import KDTree

    ours, theirs = (
        np.column_stack([_rounding(column) for column in np.nan_to_num(own).T]) for own in (rows, others)
    )
    computed = ~(ours.any(axis=0) | theirs.any(axis=0))
    floor = np.where(computed, COMPUTED * spread, 0) + 1e-9 * spread + 1e-300
    scale = np.maximum(ours.max(axis=0), theirs.max(axis=0)) + floor
    a, b = (np.nan_to_num(own / scale, nan=1e18, posinf=1e18, neginf=-1e18) for own in (rows, others))
    distance, nearest = KDTree(b).query(a, NEIGHBOURS, p=np.inf, distance_upper_bound=CLEAR)
    if (computed & (spread > 0)).any():
        distance[:, 0][distance[:, 1] < CLEAR * distance[:, 0]], distance[:, 1:] = np.inf, np.inf
    row, rank = np.nonzero(distance <= 1)
    order = np.argsort(distance[row, rank], kind="stable")
    row, other = row[order], nearest[row, rank][order]
    close = ~(np.abs(rows[row] - others[other]) > np.maximum(ours[row], theirs[other]) + floor).any(axis=1)
    found, taken = np.full(len(rows), -1), set[int]()
    for own, theirs_at in zip(row[close].tolist(), other[close].tolist(), strict=True):
        if found[own] < 0 and theirs_at not in taken:
            found[own] = theirs_at
            taken.add(theirs_at)
    # In a long log, a few new rows lie that near to removed ones by chance.
    return found if len(taken) >= MOST * min(len(rows), len(others)) else np.full(len(rows), -1)


def places(rows: Array, others: Array) -> Indices:
    """Where each of `rows` is among `others`, or -1. Each is taken once, so a repeat is a new row."""
    found = np.asarray(_keys(others).get_indexer(_keys(rows)))
    new, gone = np.flatnonzero(found < 0), np.setdiff1d(np.arange(len(others)), found)
    if len(new) and len(gone):
        spread = np.nan_to_num(others).std(axis=0)
        again = _within_rounding(rows[new], others[gone], spread)
        found[new] = np.where(again >= 0, gone[again], -1)
    return found
