"""The study file's key `search`: which options to tune, and the budget. Importing this loads no Optuna."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt

from hydroml.errors import quoted
from hydroml.intake.spec import Duration, Section

TRIALS = 30
Check = Callable[[Any, str], dict[str, Any]]  # a candidate's own check of its options


class SearchBudget(Section):
    trials: int | None = Field(None, ge=1, le=10_000)  # in each fold
    time: Duration | None = None  # for all folds together


class SearchRange(Section):
    low: StrictInt | StrictFloat
    high: StrictInt | StrictFloat
    log: StrictBool = False

    @property
    def whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)


@dataclass(frozen=True)
class SearchSpace:
    options: Mapping[str, SearchRange | Sequence[Any]]  # a range, or the values to choose from
    trials: int | None
    seconds: float | None


@dataclass(frozen=True)
class SearchTrial:
    settings: Mapping[str, Any]
    loss: float  # NaN for one that failed
    seconds: float


@dataclass(frozen=True)
class FoldSearch:
    """The search within one fold's training rows. It has no trials where those cannot be split again."""

    trials: Sequence[SearchTrial]
    best: Mapping[str, Any]


def _option(name: str, key: str, given: Any, check: Check) -> SearchRange | Sequence[Any]:
    place = f"{name}.{key}"
    if isinstance(given, list) and given:
        option: SearchRange | Sequence[Any] = given
        values = given
    elif isinstance(given, dict):
        option = span = SearchRange(**SearchRange.checked(given, place))
        if span.low >= span.high or (span.log and span.low <= 0):
            raise ValueError(f"{place}: low must be less than high, and above 0 for log")
        values = [span.low, span.high, *([] if span.whole else [span.low + (span.high - span.low) / 3.14159])]
    else:
        raise ValueError(f"{place}: give a range such as {{low: 2, high: 8}}, or a list of values")
    for value in values:
        check({key: value}, name)
    return option


def search_spaces(given: Mapping[str, Any], checks: Mapping[str, Check]) -> dict[str, SearchSpace]:
    """For each candidate that the key names, of those in `checks`. A fault raises ValueError."""
    limits = {key: value for key, value in given.items() if key in SearchBudget.model_fields}
    budget = SearchBudget(**SearchBudget.checked(limits, "search"))
    trials, found = budget.trials or (None if budget.time else TRIALS), {}
    for key, options in given.items():
        if key in limits:
            continue
        if not (name := next((own for own in checks if own.lower() == key.strip().lower()), None)):
            raise ValueError(f'"{key}" is neither trials, time, nor one of the candidates {quoted(checks)}')
        if not isinstance(options, dict) or not options:
            raise ValueError(f"{name}: give each option to tune, with its range or its values")
        space = {str(own): _option(name, str(own), value, checks[name]) for own, value in options.items()}
        found[name] = SearchSpace(space, trials, budget.time)
    if not found:
        raise ValueError(f"name a candidate to tune, out of {quoted(checks)}")
    if not find_spec("optuna"):
        raise ValueError("it needs Optuna; in hydroml's folder: pip install '.[search]'")
    return found
