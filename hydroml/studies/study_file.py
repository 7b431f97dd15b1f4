"""From a study file to its studies and their checked settings."""

import os
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import lowered
from hydroml.intake.study_file import overridden, read_settings, to_yaml, validated
from hydroml.studies import STUDIES, for_each, get_study
from hydroml.studies.contract import Config, Study


@dataclass(frozen=True)
class StudyFile:
    path: Path
    study: Study[Any, Any]
    config: Config
    settings: dict[str, Any]  # as written, with the overrides

    def as_yaml(self) -> str:
        return to_yaml(self.settings | {"seed": self.config.seed})


def known_study(name: object, origin: object) -> str:
    if not isinstance(name, str) or lowered(name) not in STUDIES:
        raise InputError("no_study", file=origin, study=name or "", studies=quoted(STUDIES))
    return str(lowered(name))


@dataclass(frozen=True)
class FileMember:
    """One of the studies in a file, not yet checked. A file without `for_each` has one."""

    path: Path
    settings: dict[str, Any]
    overrides: dict[str, Any]  # with these, `open_study` opens this member alone, from any folder

    @property
    def name(self) -> str:
        return str(self.settings.get("name") or self.path.name)

    def open(self) -> StudyFile:
        if "study" not in self.settings:
            raise InputError("not_a_study", file=self.path)
        settings = self.settings | {"study": known_study(self.settings["study"], self.path)}
        study = get_study(settings["study"])
        return StudyFile(self.path, study, validated(study.config, settings, self.path), settings)


def members(path: Path, overrides: Mapping[str, Any] | None = None) -> list[FileMember]:
    settings, common = read_settings(path), {}
    for key, given in (overrides or {}).items():
        value = _plain(given, key, path.parent)
        if key.partition(".")[0] == for_each.KEY:
            settings = for_each.narrowed(settings, key, value, path)
        else:
            settings, common[key] = overridden(settings, key, value), value
    if settings.get(for_each.KEY) is None:
        settings.pop(for_each.KEY, None)
        return [FileMember(path, settings, common | {for_each.KEY: None})]
    found = [
        FileMember(path, for_each.member_settings(settings, choice, common), common | {for_each.KEY: choice})
        for choice in for_each.choices(settings, path)
    ]
    # Names become folders, and some systems ignore their case.
    names = Counter(member.name.casefold() for member in found if "name" in member.settings)
    if twice := [member.name for member in found if names[member.name.casefold()] > 1]:
        raise InputError("members_alike", file=path, name=twice[0])
    return found


def open_study(path: Path, overrides: Mapping[str, Any] | None = None) -> StudyFile:
    first, *others = members(path, overrides)
    if others:
        picks = [
            f"{for_each.KEY}.{key}={next(iter(pick))}" for key, pick in first.overrides[for_each.KEY].items()
        ]
        example = " ".join(f"--set {shlex.quote(pick)}" for pick in picks)
        raise InputError("many_members", file=path, count=1 + len(others), example=example)
    return first.open()


def _plain(value: Any, key: str, folder: Path) -> Any:
    """As YAML would hold it. A data file that exists only from the current folder is taken from there."""
    if isinstance(value, Mapping):
        return {name: _plain(item, key, folder) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, key, folder) for item in value]
    if isinstance(value, str | Path):
        here = key in ("data", "data.file") and os.path.isfile(value) and not os.path.exists(folder / value)  # noqa: PTH110, PTH113
        return str(Path(value).resolve() if here else value)
    return value.tolist() if hasattr(value, "tolist") else value
