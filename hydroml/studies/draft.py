"""A study file that is being written in a form: its faults, the files that it names, and its text."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hydroml.errors import InputError
from hydroml.intake.spec import Source, portable
from hydroml.intake.study_file import to_yaml, validated
from hydroml.studies import get_study
from hydroml.studies.contract import Config
from hydroml.studies.study_file import files_in, known_study, members, with_texts

Place = tuple[str | int, ...]  # the keys that lead to a value


def _cause(error: Mapping[str, Any]) -> str | None:
    if error["type"] == "extra_forbidden":
        return f'there is no key "{error["loc"][-1]}"'
    if error["type"] == "too_short":
        return f"give at least {error['ctx']['min_length']}"
    return None if error["type"] == "missing" else str(error["msg"]).removeprefix("Value error, ")


@dataclass(frozen=True)
class Draft:
    """The settings of one study, which need not be complete or right yet.

    Parameters
    ----------
    settings : mapping
        What the study file would hold.
    folder : Path
        Where its relative paths start.

    Examples
    --------
    >>> Draft({"study": "hillchart", "name": "unit1", "data": "points.csv"}, Path("plant")).faults()
    {('inputs',): None, ('outputs',): None}
    """

    settings: Mapping[str, Any]
    folder: Path

    @staticmethod
    def read(file: str | os.PathLike[str]) -> dict[str, "Draft"]:
        """The study in a file, by its name. A file with `for_each` has one for each member."""
        return {
            own.name: Draft(
                own.settings | {"study": known_study(own.settings.get("study"), file)}, own.path.parent
            )
            for own in members(file)
        }

    @property
    def _kind(self) -> type[Config]:
        return get_study(known_study(self.settings.get("study"), self.folder)).config

    def _config(self) -> Config:
        return validated(self._kind, self.settings, self.folder / "study.yaml")

    def faults(self) -> dict[Place, str | None]:
        """The place of each wrong value, with the cause. A key that is missing has the cause None."""
        given = {key: value for key, value in self.settings.items() if value is not None}
        try:
            self._kind.model_validate(given, context={"folder": self.folder})
        except ValidationError as failure:
            return {error["loc"]: _cause(error) for error in failure.errors()}
        return {}

    def offers(self, among: str, without: str) -> list[str]:
        """The choices that a key's `among` stands for, whatever the key `without` holds now."""
        if among in self._kind.model_fields:
            return [str(name) for name in self.settings.get(among) or ()]
        try:
            return list(getattr(replace(self, settings={**self.settings, without: None})._config(), among))
        except InputError:
            return []

    def files(self) -> list[Path]:
        """The tables that it names, or their patterns. Raises InputError if it has faults."""
        return list(dict.fromkeys(own.file for own in files_in(self._config()) if isinstance(own, Source)))

    def with_texts(self, change: Callable[[str], str]) -> "Draft":
        """With `change` applied to each value that is a text, such as a path."""
        return replace(self, settings=with_texts(self.settings, change))

    def anchored(self) -> "Draft":
        """With each table's full path, so that the study file runs from whatever folder it is saved in."""
        files = self.files()

        def full(text: str) -> str:
            return path.as_posix() if (path := self.folder / portable(text)) in files else text

        return self.with_texts(full)

    def text(self) -> str:
        return to_yaml({key: value for key, value in self.settings.items() if value is not None})
