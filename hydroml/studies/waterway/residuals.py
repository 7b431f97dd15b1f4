"""What the filters leave unexplained. Residuals are in multiples of each sensor's scatter, NaN if absent."""

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.steady import jitters

LAG = 8
LONGEST_PERSISTENCE = 100
SHORTEST = 20  # samples on either side of a change
MENDED = 60  # samples that must fit again


def allowed(counts: Array, persistence: Array) -> Array:
    """How far the mean of so many residuals may lie from zero.

    Five standard errors; but no real plant is modelled to within half its noise, and none is excused three.
    """
    return np.clip(
        5 * np.sqrt(persistence / np.maximum(counts, 1)),
        0.5,
        np.maximum(3, 5 / np.sqrt(np.maximum(counts, 1))),
    )


def _mean(residuals: Array) -> tuple[Array, Array]:
    counts = np.isfinite(residuals).sum(axis=0)
    return np.nansum(residuals, axis=0) / np.maximum(counts, 1), counts


def persistence(residuals: Array, readings: Array, stretch: Indices, otherwise: Array) -> Array:
    """How many samples of each sensor are worth one independent reading.

    A filtered or swinging signal differs more from a sample some way back than from the last; white noise
    does not. A constant misfit drops out of both, so a fault does not pass for slow noise.
    """

    def differences(lag: int) -> tuple[Array, Array]:
        sizes = np.abs(residuals[lag:] - residuals[:-lag])[stretch[lag:] == stretch[:-lag]]
        return _mean(np.minimum(sizes, 3 * _mean(sizes)[0]))

    (near, _), (far, counts) = differences(1), differences(LAG)
    ratio = ((far + 1e-5) / (near + 1e-5)) ** 2
    slow = ratio > np.where(otherwise > 1, 1.3, 1 + 10 / np.sqrt(np.maximum(counts, 1)))
    slow &= jitters(np.diff(readings, axis=0)[stretch[1:] == stretch[:-1]])  # a made-up log may have no noise
    # The lag sees only so far. The less of its noise a sensor shows from one sample to the next, the slower
    # that noise is: white noise of 1 has steps of 2/√π.
    worth = np.clip(8 / np.pi / (near + 1e-5) ** 2, 2 * ratio, 2 * ratio**2) - 1
    return np.where(counts < 10, otherwise, np.where(slow, np.minimum(worth, LONGEST_PERSISTENCE), 1))


def onset(residuals: Array, persistence: Array) -> int | None:
    """The row from which residuals that were sound have been off, and still are."""
    sums = np.nancumsum(residuals[::-1], axis=0)[::-1]
    counts = np.maximum(np.cumsum(np.isfinite(residuals[::-1]), axis=0)[::-1], 1)
    excess = np.abs(sums / counts) / allowed(counts, persistence)
    sensor = int(excess[:-SHORTEST].max(axis=0, initial=0).argmax())
    at = int((sums[:, sensor] ** 2 / counts[:, sensor]).argmax())
    if excess[at, sensor] <= 1 or not SHORTEST <= at <= len(residuals) - SHORTEST:
        return None
    before, seen = _mean(residuals[:at])
    after, latest = sums[at, sensor] / counts[at, sensor], _mean(residuals[-SHORTEST // 2 :])[0][sensor]
    was_sound = (np.abs(before) <= allowed(seen, persistence)).all() and before[sensor] / after < 0.4
    return at if was_sound and latest / after > 0.4 else None


class ResidualSums:
    """Each hypothesis's residuals, summed over each load."""

    def __init__(self, sensors: int, hypotheses: int) -> None:
        self._sums, self._counts = np.zeros((sensors, hypotheses)), np.zeros(sensors)
        self._squares, self._seen = np.zeros((sensors, hypotheses)), np.zeros(sensors)
        self._missed, self._samples, self._here = np.zeros(hypotheses), 0, 0

    def add(self, residuals: Array, present: Mask) -> None:
        self._sums += residuals
        self._counts += present
        self._samples, self._here = self._samples + 1, self._here + 1

    def _means(self) -> Array:
        return self._sums / np.maximum(self._counts, 1)[:, None]

    def _misses(self, persistence: Array) -> Mask:
        return np.asarray((np.abs(self._means()) > allowed(self._counts, persistence)[:, None]).any(axis=0))

    def next_load(self, persistence: Array) -> None:
        self._missed += self._here * self._misses(persistence)
        self._squares += self._sums * self._means()
        self._seen += self._counts
        self._sums[:], self._counts[:], self._here = 0, 0, 0

    def fits(self, persistence: Array) -> Mask:
        """Whether each hypothesis explains the loads of nine samples in ten."""
        return self._missed + self._here * self._misses(persistence) <= 0.1 * self._samples

    def offsets(self) -> Array:
        """The RMS over the loads of each sensor's mean residual: [sensors, hypotheses]."""
        squares = self._squares + self._sums * self._means()
        return np.sqrt(squares / np.maximum(self._seen + self._counts, 1)[:, None])

    def mended(self, leader: int, residuals: Array, persistence: Array) -> int | None:
        """For how many samples the leader has met the readings, if it missed them before through a change.

        That is so if it missed them earlier at this same load, or at loads that another hypothesis explained.
        """
        if min(self._here, len(residuals)) < SHORTEST or self.fits(persistence)[leader]:
            return None
        if not self._misses(persistence)[leader]:
            explained = (self._missed <= 0.1 * (self._samples - self._here)).any()
            return self._here if explained and self._here + SHORTEST // 2 < len(residuals) else None
        now, counts = _mean(residuals[-MENDED:])
        overall = np.abs(self._means()[:, leader])
        sensor = overall.argmax()
        is_sound = (np.abs(now) <= allowed(counts, persistence)).all() and counts[sensor]
        is_long = min(self._here, len(residuals)) >= MENDED + SHORTEST
        return MENDED if is_sound and is_long and abs(now[sensor]) < 0.25 * overall[sensor] else None
