"""Takes a model with a `history` through many rows in few calls, with the answers of one call for each row.

The rows are cut into lanes, and each call moves all lanes on by one row. At first, each lane starts from a
guess of its history. It is then run again until it starts where the lane before it ends, to rounding. A
model forgets, so a second run soon meets the first one, and stops there.
"""

import numpy as np
from numpy.typing import ArrayLike

from hydroml_serve.models.model import Feed, Model
from hydroml_serve.monitoring.rule import HISTORY

FEWEST_FOR_LANES = 400  # rows
# With more lanes a row costs less in each run, but the lanes are shorter, and more of each is run again.
MOST_LANES, SHORTEST_LANE = 128, 64
CHECKPOINTS = 32  # in a lane, at which a run is compared with the one before
ROUNDING = 1e-12
# A history that has not settled after so many runs does not forget. The lanes then wait for each other.
MOST_RUNS = 16


def answer_in_turn(
    model: Model, values: Feed, cold: np.ndarray, history: ArrayLike | None = None, period: int = 1
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The outputs for one or more rows in order, and the history after the last of them.

    The first row gets `history`, and each other that of the row before. A `cold` row gets none, nor does one
    whose history is not finite. Of each row's own history, the outputs have the first number only.
    `period` is as for `Rule.period`, and changes no answer.
    """
    lanes = _Lanes(model, values, cold, period)
    begins, ends = lanes.guesses(history), lanes.ends
    slopes = np.zeros_like(begins)
    lanes.run(np.arange(len(begins)), begins)
    for turn in range(len(begins)):
        better = _corrected(begins, ends, slopes)
        wrong = ~_agree(better, begins)
        if turn >= MOST_RUNS:
            wrong[1:] &= ~wrong[:-1]
        if not wrong.any():
            break
        moved, before = better[wrong] - begins[wrong], ends[wrong]
        begins[wrong] = better[wrong]
        lanes.run(np.flatnonzero(wrong), begins)
        with np.errstate(all="ignore"):
            secants = np.nan_to_num((ends[wrong] - before) / moved).clip(0, 1)
        slopes[wrong] = np.where(abs(moved) > ROUNDING**0.5, secants, slopes[wrong])
    return lanes.outputs, ends[-1].reshape(1, *lanes.shape)


def _agree(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.isclose(one, other, ROUNDING, ROUNDING, equal_nan=True).all(axis=-1)


def _corrected(begins: np.ndarray, ends: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Where each lane should begin. `slopes` are the shares of a change at its beginning that reach its end.

    So a memory that is longer than a lane is corrected in all lanes at once, and exactly if it is linear.
    """
    better = begins.copy()
    for lane in range(1, len(begins)):
        change = np.nan_to_num(better[lane - 1] - begins[lane - 1])
        if not _agree(begin := ends[lane - 1] + slopes[lane - 1] * change, begins[lane]):
            better[lane] = begin
    return better


class _Lanes:
    """Histories are flat here, with a row for each lane. One with a NaN stands for none."""

    def __init__(self, model: Model, values: Feed, cold: np.ndarray, period: int) -> None:
        self.model, self.cold = model, cold
        self.values = {name: np.asarray(own, model.inputs[name].dtype) for name, own in values.items()}
        self.starts = self._starts(period)
        self.lasts = np.append(self.starts[1:], len(cold)) - 1
        example = model({name: own[:1] for name, own in self.values.items()})
        self.shape, history = example[HISTORY].shape[1:], example[HISTORY].reshape(1, -1)
        self.outputs = {
            name: np.empty((len(cold), *own.shape[1:]), own.dtype)
            for name, own in (example | {HISTORY: history[:, :1]}).items()
        }
        self.ends = np.full((len(self.starts), history.size), np.nan, history.dtype)
        self.apart = max(8, int((self.lasts - self.starts).max()) // CHECKPOINTS + 1)
        self.checkpoints: dict[int, np.ndarray] = {}

    def _starts(self, period: int) -> np.ndarray:
        """Each lane but the first starts after a row that begins a period."""
        count = len(self.cold)
        if count < FEWEST_FOR_LANES:
            return np.zeros(1, np.intp)
        permitted = np.arange(count - 1)
        if period > 1:
            complete = np.logical_and.reduce([np.isfinite(own) for own in self.values.values()])
            before = np.cumsum(complete) - complete
            since_cold = before - np.maximum.accumulate(before * self.cold)
            permitted = np.flatnonzero((complete & (since_cold % period == 0))[:-1])
        length = max(SHORTEST_LANE, -(-count // MOST_LANES))
        places = np.unique(np.searchsorted(permitted, np.arange(length, count, length)))
        return np.append(0, permitted[places[places < len(permitted)]] + 1)

    def guesses(self, history: ArrayLike | None) -> np.ndarray:
        """That of the first lane is no guess. The others have seen only the row before them."""
        guesses = np.full_like(self.ends, np.nan)
        if history is not None:
            guesses[:] = np.ravel(history)
        if len(rows := self.starts[1:] - 1):
            guesses[1:][np.logical_or.accumulate(self.cold)[rows]] = np.nan
            guesses[1:] = self._step(rows, guesses[1:])
        return guesses

    def run(self, lanes: np.ndarray, begins: np.ndarray) -> None:
        """Each goes to its end, or until it meets its last run, which holds from there on."""
        history, rows, lasts, steps = begins[lanes], self.starts[lanes], self.lasts[lanes], 0
        while len(lanes):
            history, steps, done = self._step(rows, history), steps + 1, rows == lasts
            if done.any():
                self.ends[lanes[done]] = history[done]
            if steps % self.apart == 0 and len(self.starts) > 1:
                if steps not in self.checkpoints:
                    self.checkpoints[steps] = np.full_like(self.ends, np.inf)
                done |= _agree(history, self.checkpoints[steps][lanes])
                self.checkpoints[steps][lanes] = history
            if done.any():
                lanes, history, rows, lasts = (own[~done] for own in (lanes, history, rows, lasts))
            rows = rows + 1

    def _step(self, rows: np.ndarray, history: np.ndarray) -> np.ndarray:
        """Stores the outputs of one row in each lane. Returns the next histories."""
        warm = np.isfinite(history).all(axis=1) & ~self.cold[rows]
        if warm.all():
            return self._answer(rows, {HISTORY: history.reshape(-1, *self.shape)})
        following = np.empty_like(history)
        following[~warm] = self._answer(rows[~warm], {})
        if warm.any():
            following[warm] = self._step(rows[warm], history[warm])
        return following

    def _answer(self, rows: np.ndarray, history: Feed) -> np.ndarray:
        outputs = self.model({**{name: own[rows] for name, own in self.values.items()}, **history})
        following = outputs[HISTORY].reshape(len(rows), -1)
        outputs[HISTORY] = following[:, :1]
        for name, own in outputs.items():
            self.outputs[name][rows] = own
        return following
