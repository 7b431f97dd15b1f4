"""A study's findings in their parts, and numbers as a person would say them. Imports no matplotlib."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from hydroml.errors import Message
from hydroml.report.parts import after_number

Sentences = Iterable[Message | str]


def _texts(sentences: Sentences) -> list[str]:
    return [own if isinstance(own, str) else own.text for own in sentences]


class Findings(list[str]):
    """One list of sentences, in the order in which they are shown. The report gives each part a heading.

    `notices` say that data is simulated. `answer` is what was found and what to do, in the plant's units.
    `reliability` is how far to trust it, with the statistics.
    """

    def __init__(self, answer: Sentences, reliability: Sentences = (), notices: Sentences = ()) -> None:
        self.notices, self.answer, self.reliability = _texts(notices), _texts(answer), _texts(reliability)
        super().__init__([*self.notices, *self.answer, *self.reliability])

    @classmethod
    def of(cls, sentences: Sequence[str]) -> Self:
        """A plain list is all answer."""
        return sentences if isinstance(sentences, cls) else cls(sentences)


def rounded(value: float, digits: int = 2) -> str:
    """To this many significant digits, without an exponent: 23424 is 23,000, and 0.00108 is 0.0011."""
    text = np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{float(text):,.0f}" if abs(value) >= 1e4 else text


def amount(value: float, unit: str | None, digits: int = 3) -> str:
    return rounded(value, digits) + after_number(unit)


def between(low: float, high: float, unit: str | None) -> str:
    """With three digits, or with as many more as tell the ends apart."""
    digits = next((count for count in range(3, 8) if rounded(low, count) != rounded(high, count)), 3)
    return f"{rounded(low, digits)} to {amount(high, unit, digits)}"


def named_amounts(values: Mapping[str, float], units: Mapping[str, str | None], digits: int = 3) -> str:
    return ", ".join(f"{name} {amount(value, units.get(name), digits)}" for name, value in values.items())
