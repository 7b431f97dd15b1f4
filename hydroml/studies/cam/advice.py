"""The points that would be most useful to measure next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydroml.errors import message
from hydroml.studies.cam.candidates import Runner
from hydroml.studies.cam.search import CamCurve, stretches

# How far past the edge to go, as a share of the range that was measured.
STEP = 0.2


@dataclass(frozen=True)
class NextPoint:
    head: float
    blade: float
    opening: float
    reason: str


def next_points(runner: Runner) -> list[NextPoint]:
    """Most useful first: past curves that end too soon, past the blade limits, and where the fit is loose.

    Among edges, that which holds more of the cam comes first.
    """
    ranked = [entry for curve in runner.curves for entry in (*_past_edges(curve), *_loosest(runner, curve))]
    return [point for _, point in sorted(ranked, key=lambda entry: entry[0])]


def _past_edges(curve: CamCurve) -> Iterator[tuple[tuple[int, float], NextPoint]]:
    outline, head = curve.level.outline, curve.level.head
    low, high = outline.at(curve.blade)
    short, wide = curve.cut_short, curve.opening > (low + high) / 2
    for rows in stretches(short & wide) + stretches(short & ~wide):
        # On a tested blade angle, so that the point extends a propeller curve.
        k = np.abs(outline.blades - np.median(curve.blade[rows])).argmin()
        step = STEP * np.mean(outline.high - outline.low)
        opening = outline.high[k] + step if wide[rows[0]] else outline.low[k] - step
        reason = message("past_openings", low=curve.discharge[rows[0]], high=curve.discharge[rows[-1]]).text
        yield (0, -len(rows)), NextPoint(head, float(outline.blades[k]), float(opening), reason)
    slope = np.polyfit(outline.blades, (outline.low + outline.high) / 2, 1)[0]
    for side, limit in (-1, curve.blades[0]), (1, curve.blades[-1]):
        if len(rows := np.flatnonzero(curve.limit == side)) > 1:
            step = 2 * STEP * (limit - curve.blades.mean())
            # The cam is carried on from where it meets the limit.
            meets = rows[np.abs(rows - len(curve.discharge) / 2).argmin()]
            reason = message("past_blades", low=curve.discharge[rows[0]], high=curve.discharge[rows[-1]]).text
            point = NextPoint(head, float(limit + step), float(curve.opening[meets] + slope * step), reason)
            yield (1, -len(rows)), point


def _loosest(runner: Runner, curve: CamCurve) -> Iterator[tuple[tuple[int, float], NextPoint]]:
    """The cam point that is far from any measured one, and that moves most when a fold is left out."""
    if curve.on_edge.all():
        return
    points, surface = curve.points[~curve.on_edge], runner.efficiency
    by_fold = np.array([learner.predict(points) for learner in surface.fits[surface.winner].by_fold])
    doubt = np.median(np.abs(by_fold - surface.predict(points)), axis=0)
    measured = runner.campaign.points[curve.level.rows, :2]
    gap = np.linalg.norm((points[:, None, :2] - measured) / np.ptp(measured, axis=0), axis=2).min(axis=1)
    k = (doubt * gap).argmax()
    blade, opening, head = points[k].tolist()
    reason = message("loose_cam", discharge=curve.discharge[~curve.on_edge][k]).text
    yield (2, -doubt[k] * gap[k]), NextPoint(head, blade, opening, reason)
