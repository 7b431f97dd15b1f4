"""Reduces many rows to few points, so that the cost of a fit does not grow with the length of a log."""

import numpy as np

from hydroml.arrays import Array, Indices

# The weight of a row's place in the log beside its inputs, which span 1. It lets a crowd of rows at one
# point fill several cells, and so keep its weight in a fit.
ORDER = 0.03


def _unit(points: Array) -> Array:
    extent = np.ptp(points, axis=0)
    return (points - points.min(axis=0)) / np.where(extent > 0, extent, 1)


def cells_of(points: Array, most: int, groups: Indices | None = None) -> Indices:
    """Groups rows into at most `most` cells of near neighbours, none of which spans two `groups`.

    The cells with the largest sum of squares are halved, so they are small where the rows are many.
    """
    if len(points) <= most:
        return np.arange(len(points))
    columns = np.vstack([_unit(points).T, np.linspace(0, ORDER, len(points))])
    rows = np.arange(len(points))
    cell = np.zeros_like(rows) if groups is None else np.unique(groups, return_inverse=True)[1]
    while (count := int(cell.max()) + 1) < most:
        sizes = np.bincount(cell)
        means = np.array([np.bincount(cell, column) for column in columns]) / sizes
        squares = np.array([np.bincount(cell, column**2) for column in columns]) - sizes * means**2
        spread = np.where(sizes > 1, squares.sum(axis=0), -np.inf)
        halved = np.argsort(-spread, kind="stable")[: min(-(-count // 2), most - count, (sizes > 1).sum())]
        twin = np.arange(count)
        twin[halved] = count + np.arange(len(halved))
        axis = squares.argmax(axis=0)[cell]
        cell = np.where(columns[axis, rows] > means[axis, cell], twin[cell], cell)
        # Rounding can leave a half empty.
        cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
        if cell.max() < count:
            break
    return cell


def cell_means(cell: Indices, table: Array) -> Array:
    """The mean of each column of `table` in each cell that holds a row."""
    sizes = np.bincount(cell)
    sums = np.column_stack([np.bincount(cell, column) for column in table.T])
    return sums[sizes > 0] / sizes[sizes > 0, None]


def grid_cells(points: Array, steps: int) -> Indices:
    """Numbers the occupied cells of a grid with `steps` along each input."""
    places = np.minimum(_unit(points) * steps, steps - 1).astype(np.intp)
    return np.unique(np.ravel_multi_index(tuple(places.T), [steps] * points.shape[1]), return_inverse=True)[1]


def thinned(points: Array, steps: int) -> Array:
    """One point from each cell of a grid: the same outline, with an even density."""
    return points[np.unique(grid_cells(points, steps), return_index=True)[1]]


def evenly(count: int, most: int) -> Indices:
    """The indices of up to `most` evenly spaced rows out of `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
