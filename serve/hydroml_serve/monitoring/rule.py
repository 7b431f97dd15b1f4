"""What a rule is: the step from one row and its answers to events. The rules themselves are in `rules/`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.monitoring.events import OUT_OF_DOMAIN, Episode, Episodes
from hydroml_serve.monitoring.sensors import SensorHabits

# The engine gives these two inputs to a model that has them.
HISTORY, ELAPSED = "history", "elapsed"
# An optional input X_measured is the measurement of the output X.
MEASURED = "_measured"
Memory = dict[str, Any]


@dataclass(slots=True)
class Row:
    """One sample, in the model's names and units."""

    time: float  # s
    elapsed: float  # s since the row before; 0 for the first
    step: float | None  # the usual time between rows, if the times are dates and there has been a step
    after_gap: bool
    readings: dict[str, float]  # NaN where missing
    values: dict[str, float]  # NaN also where frozen; each NaN gives a no_data event
    sensors: Mapping[str, SensorHabits]
    answers: dict[str, Any]  # the model's outputs; empty if an input has no value
    standing: bool = False  # set by a rule: the machine is at rest, so no sensor is missed


@dataclass(frozen=True)
class RowColumns:
    """Many rows at once, as columns. A value or an answer that a row lacks may hold anything."""

    values: Mapping[str, np.ndarray]
    answers: Mapping[str, np.ndarray]
    repeats: Mapping[str, np.ndarray]  # of each sensor: at least the rows so far with this very value
    steps: np.ndarray  # as `Row.step`, with NaN for None
    elapsed: np.ndarray  # as `Row.elapsed`


@dataclass(frozen=True)
class Calm:
    """The rows in which `step` may have nothing to do but update its memory, and draw an open event out.

    A log is mostly such rows, and the engine passes over them. The mask may leave out any row, since this is
    only a short cut: `step` alone changes events.
    """

    rows: np.ndarray  # a mask; or numbers for the kinds of calm rows, with 0 for the others
    # Gets a span of calm rows of one kind, the memory and the open events. It moves the memory on through as
    # many of the rows as it can vouch for, and returns their count.
    remember: Callable[[range, Memory, Episodes], int] = lambda span, memory, events: len(span)
    # Whether `remember` can deal with an open event, by its key. While another is open, all rows are judged.
    lasting: Callable[[str], bool] = lambda key: False


def before_peak(sizes: np.ndarray, event: Episode) -> int:
    """Of rows that all have an open event's cause, how many may be passed over.

    `step` must get the one with a new peak, and the last, to which it moves the event's end.
    """
    highest = int(abs(sizes).argmax())
    is_new = event.peak is None or not abs(sizes[highest]) <= abs(event.peak)
    return highest if is_new else len(sizes) - 1


@dataclass(frozen=True)
class Mark:
    """A value of an output that means something. Pages draw it, and judge a single answer by it."""

    output: str
    value: float
    words: str  # beside its line
    level: str | None = None  # of an answer that passes it; None for a line alone
    means: str = ""  # of such an answer
    below: bool = False  # it is passed downwards
    anywhere: bool = False  # it counts out of domain too

    def is_passed(self, values: Any) -> Any:
        """For a number, or for a column of them."""
        return values < self.value if self.below else values > self.value


class Rule:
    """By itself, it reports only what a model cannot judge. Each unit has its own instance."""

    # Whether events and the model's history go on across a gap in the samples.
    spans_gaps = False
    # Whether the model's own page draws its answers over time, however few its inputs are.
    over_time = False
    # Whether it finds missing and frozen sensors itself, so that the engine raises no no_data.
    checks_sensors = False
    # Where the model's history counts the rows, the number of rows after which that count starts again.
    period = 1

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        """`options` has the unit's own settings from the plant file."""
        self.card = card
        own = [port for port in card.inputs if port.name not in (HISTORY, ELAPSED)]
        self.inputs: Sequence[PortCard] = [port for port in own if not port.optional]
        # Outputs that a sample measures too. A sample needs at least one of them.
        self.measured: Sequence[PortCard] = []
        # Taken where a sample has them, and never missed.
        self.optional: Sequence[PortCard] = []
        self.marks: Sequence[Mark] = []
        self.index: str | None = None  # the output to draw first, where nothing is measured

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        return False

    @property
    def ports(self) -> list[PortCard]:
        """All that is read from a sample."""
        return [*self.inputs, *self.measured, *self.optional]

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        """Judges one row. All that is to be remembered goes into `memory`, as plain JSON without NaN."""
        self.check_domain(row, events)

    def calm(self, rows: RowColumns) -> Calm | None:
        """Optional. The engine itself leaves out the rows that follow a gap, or that lack a sound value."""
        return None

    def replay(self, row: Row) -> None:
        """For a rule that keeps more than `memory`: it gets the latest stored rows again after a start."""

    def check_domain(self, row: Row, events: Episodes) -> None:
        if row.answers.get("in_domain") is False:
            events.mark(OUT_OF_DOMAIN, OUT_OF_DOMAIN, self.strayed(row))

    def strayed(self, row: Row) -> str:
        """The input farthest beyond its range, or all of them if only their combination is new."""
        beyond = {}
        for port in self.inputs:
            if port.range and not math.isnan(value := row.values.get(port.name, math.nan)):
                low, high = port.range
                scale = max(high - low, 0.02 * abs(high) + 1e-300)
                beyond[port.name] = max(low - value, value - high) / scale
        if beyond and max(beyond.values()) > 0:
            return max(beyond, key=beyond.__getitem__)
        return " + ".join(port.name for port in self.inputs) if len(self.inputs) <= 4 else "inputs"
