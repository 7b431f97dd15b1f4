"""Measured levels against a map of healthy ones: trip, alarm, and a warning of a lasting rise."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.monitoring.events import ALARM, OUT_OF_DOMAIN, TRIP, WARNING, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule

CARD = "monitoring"
Z_95 = 1.96
# A level below this share of the healthy one is a sensor that has come loose, not a quiet machine.
DEAD = 0.02
# A machine at rest has most of its levels below this share of their usual value.
QUIET = 0.3
# A level below this share of the alarm limit is clear of it.
DEADBAND = 0.9
# One residual counts for no more than this many standard deviations, so a wild sample cannot warn.
CLIP = 4.0
# A warning ends when the mean is back at this share of the limit, so that it does not flicker.
RELEASE = 0.5
LONGEST_PASS = 1000  # calm rows at a time, since one indicator's work is lost where another one stops early


def slower(study_step: float | None, step: float | None) -> float:
    """Rows that come faster than the study's are more alike, so a count of rows must be as much larger."""
    ratio = study_step / step if study_step and step else 1.0
    return ratio if ratio >= 1.5 else 1.0


class VibrationRule(Rule):
    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        entries = card.extras[CARD]
        self.indicators, self.study_step = entries["indicators"], entries["step"]
        self.measured = [port for port in card.outputs if port.name in self.indicators]
        self.rest = entries["standstill"] and entries["standstill"]["rule"]
        if self.rest and (port := entries["standstill"]["port"]):
            self.optional = [PortCard.from_json(port)]
        avoided = {region["indicator"]: region["threshold"] for region in card.results.get("regions", ())}
        self.marks = [
            *(Mark(n, level, "avoid above", WARNING, "In a region to avoid") for n, level in avoided.items()),
            *(
                Mark(name, own[key], f"fixed {key}")
                for name, own in self.indicators.items()
                for key in (ALARM, TRIP)
                if own[key]
            ),
        ]

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        entries = card.extras.get(CARD)
        return isinstance(entries, dict) and {"indicators", "standstill", "step"} <= entries.keys()

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        for name in self.indicators:
            if row.readings[name] < 0:
                row.readings[name] = row.values[name] = math.nan
        row.standing = self._standing(row.readings)
        judged = bool(row.answers) and row.answers["in_domain"] and not row.standing
        if row.after_gap:
            memory.clear()
        ratio = slower(self.study_step, row.step)
        for name, own in self.indicators.items():
            reading, repeats = row.readings[name], row.sensors[name].repeats
            dead = judged and reading < DEAD * row.answers[name] and reading < own["lowest"]
            if dead or repeats >= own["frozen_after"] * ratio:
                row.values[name] = math.nan
            at_limit = self._check_limits(row, name, judged, events)
            # A burst that raises the alarm leaves no warning behind it. Nor does a sensor that has begun to
            # freeze: `frozen_after` is four times the longest that it held still in health.
            counted = judged and not at_limit and 4 * repeats <= own["frozen_after"] * ratio
            if counted and not math.isnan(row.values[name]):
                if _raised(row, name, own["warning_limit"], own["memory"] * ratio, memory):
                    events.mark(f"{WARNING} {name}", WARNING, name, reading)
            elif not row.standing:
                events.hold(f"{WARNING} {name}")
        if row.standing:
            events.mark("standstill", OUT_OF_DOMAIN, "standstill")
        else:
            self.check_domain(row, events)

    def calm(self, rows: RowColumns) -> Calm:
        values, answers = rows.values, rows.answers
        calm, scores = answers["in_domain"].copy(), {}
        if self.rest and self.rest["name"] in values:
            calm &= ~(abs(values[self.rest["name"]]) <= self.rest["below"])
        for name, own in self.indicators.items():
            reading, level, bound = values[name], answers[name], _bound(own["warning_limit"])
            calm &= (reading <= answers[f"{name}_alarm"]) & (reading <= answers[f"{name}_trip"])
            calm &= (level > 0) & (reading >= DEAD * level) & (4 * rows.repeats[name] <= own["frozen_after"])
            scores[name] = standardised(reading, level, answers[f"{name}_high"]).clip(-bound, bound).tolist()
        steps, at = np.unique(np.nan_to_num(rows.steps), return_inverse=True)
        ratios = np.array([slower(self.study_step, step) for step in steps.tolist()])[at].tolist()
        warnings = frozenset(f"{WARNING} {name}" for name in self.indicators)
        return Calm(calm, partial(self._remember, values, scores, ratios), warnings.__contains__)

    def _remember(
        self,
        readings: Mapping[str, np.ndarray],
        scores: Mapping[str, list[float]],
        ratios: list[float],
        span: range,
        memory: Memory,
        events: Episodes,
    ) -> int:
        """Moves each mean on, up to the row in which a warning would open, close or get a new peak."""
        if not memory.keys() >= scores.keys():
            return 0
        span, means = span[:LONGEST_PASS], {}
        for name, own in self.indicators.items():
            (mean, raised), warning = memory[name], events.open.get(f"{WARNING} {name}")
            low, high, rows, score = -math.inf, own["warning_limit"], own["memory"], scores[name]
            if raised != (warning is not None):
                return 0
            if warning:
                low, high = RELEASE * high, math.inf
                higher = np.flatnonzero(readings[name][span.start : span.stop] > (warning.peak or 0))
                span = span[: higher[0]] if len(higher) else span
            means[name] = path = [mean]
            for at in span:
                if not low <= (mean := mean + (score[at] - mean) / (rows * ratios[at])) <= high:
                    break
                path.append(mean)
            span = span[: len(path) - 1]
        # The last row is left to `step`, which moves the end of an open warning there.
        count = max(len(span) - 1, 0)
        memory.update({name: [path[count], memory[name][1]] for name, path in means.items()})
        return count

    def _standing(self, readings: Mapping[str, float]) -> bool:
        if not self.rest or not abs(readings.get(self.rest["name"], math.nan)) <= self.rest["below"]:
            return False
        shares = [readings[name] / usual for name, usual in self.rest["usual"].items()]
        return sum(share < QUIET for share in shares) >= sum(share >= QUIET for share in shares)

    def _check_limits(self, row: Row, name: str, judged: bool, events: Episodes) -> bool:
        """Whether the level is above its alarm limit, or has not come clear of it since it was.

        The fixed limits hold wherever the machine runs, and a sensor stuck above a limit still raises it.
        """
        reading, key, own = row.readings[name], f"{ALARM} {name}", self.indicators[name]
        if judged:
            alarm, trip = row.answers[f"{name}_alarm"], row.answers[f"{name}_trip"]
        else:
            alarm, trip = own[ALARM] or math.inf, own[TRIP] or math.inf
        if reading > alarm or reading > trip:
            events.mark(key, TRIP if reading > trip else ALARM, name, reading)
            return True
        if key not in events:
            return False
        clear = reading < DEADBAND * min(alarm, trip)
        events.settle(key, clear)
        return not clear


def standardised(measured: np.ndarray, level: np.ndarray, high: np.ndarray) -> np.ndarray:
    """In standard deviations of the logarithm, in which the scatter of a level is about symmetric."""
    return np.log(np.maximum(measured / level, 1e-6)) * Z_95 / np.maximum(high / level - 1, 1e-12)


def _bound(limit: float) -> float:
    return max(CLIP, 2 * limit)


def _raised(row: Row, name: str, limit: float, rows: float, memory: Memory) -> bool:
    """Follows the mean of the standardised residuals, weighted exponentially over so many `rows`."""
    level, bound = row.answers[name], _bound(limit)
    mean, raised = memory.get(name, (0.0, False))
    if level > 0:
        spread = max(row.answers[f"{name}_high"] / level - 1, 1e-12) / Z_95
        score = math.log(max(row.values[name] / level, 1e-6)) / spread
        mean += (min(max(score, -bound), bound) - mean) / rows
    raised = mean > limit or (raised and mean >= RELEASE * limit)
    memory[name] = [mean, raised]
    return bool(raised)


RULE = VibrationRule
