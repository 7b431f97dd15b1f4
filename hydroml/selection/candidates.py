"""What a candidate is. Importing this loads neither torch nor scikit-learn."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

from hydroml.intake.spec import Section
from hydroml.selection.search_space import SearchSpace


class Task(StrEnum):
    """What a study's candidates learn."""

    REGRESSOR = "regressor"  # fit(x, y, groups), then predict(x)
    DETECTOR = "detector"  # fit(healthy rows), then scores(rows)
    SEQUENCE = "sequence model"  # fit(pieces of runs), then a network with a state


@dataclass(frozen=True)
class Candidate:
    """A way to make an unfitted estimator, and its place in a comparison."""

    # A class as "module:Name", which is imported when it is first built, or a user's model in its adapter.
    source: Any
    options: type[Section] = Section  # the settings of a built-in that a study file may give
    settings: Mapping[str, Any] = field(default_factory=dict)
    baseline: bool = False  # always competes, and a warning tells if the winner does not beat it
    may_win: bool = True  # false for one that has no ONNX form
    by_default: bool = True  # competes where the study file names no candidates
    serial: bool = False  # draws from a random generator that all threads share, so it is fitted alone
    name: str = ""  # its key in a study's lineup
    search: SearchSpace | None = None  # the settings to tune inside each fold

    @classmethod
    def of_baseline(cls, source: str, options: type[Section] = Section, **settings: Any) -> Self:
        return cls(source, options, settings, baseline=True, may_win=False)

    @property
    def built_in(self) -> bool:
        return isinstance(self.source, str)

    def checked(self, given: Any, name: str) -> dict[str, Any]:
        """The options of a study file. Raises ValueError for one that this candidate does not take."""
        return self.options.checked(given, name) if self.built_in else self.source.checked(given, name)

    def configured(self, /, **given: Any) -> Self:
        """With these settings over its own. For a built-in, None keeps the default."""
        if self.built_in:
            defaults = {key: own.default for key, own in self.options.model_fields.items()}
            layers = defaults, self.settings, given
            merged = {key: value for layer in layers for key, value in layer.items() if value is not None}
            return replace(self, settings=merged)
        return replace(self, settings={**self.settings, **given})

    def build(self, seed: int) -> Any:
        """A new estimator. A setting that a built-in's class does not take is the study's to use."""
        if not self.built_in:
            return self.source.configured(self.settings, seed)
        kind = pkgutil.resolve_name(self.source)
        taken, settings = inspect.signature(kind).parameters, {"random_state": seed, **self.settings}
        return kind(**{key: value for key, value in settings.items() if key in taken})
