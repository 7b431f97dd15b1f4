"""From a study file to its studies and their checked settings."""

import os
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pydantic import BaseModel

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import FRAME, Source, lowered
from hydroml.intake.study_file import overridden, read_settings, to_yaml, validated
from hydroml.selection.registry import defined_by
from hydroml.studies import for_each, get_study, study_names
from hydroml.studies.contract import Config, Study

Settings: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]  # a study file, or what it would hold
GIVEN = Path("(the given settings)")
# The keys of `data` that say how a file is laid out, and so mean nothing for a frame.
OF_FILES = "file", "sheet", "layout", "header", "delimiter", "encoding"


@dataclass(frozen=True)
class StudyFile:
    path: Path
    study: Study[Any, Any]
    config: Config
    settings: dict[str, Any]  # as written, with the overrides
    links: tuple[str, ...] = ()  # the runs that made the registered models it builds on

    def as_yaml(self) -> str:
        return to_yaml(self.settings | {"seed": self.config.seed})


def files_in(value: object) -> Iterator[Source | Path]:
    """Each table and each other file that a config names, at any depth."""
    if isinstance(value, Source | Path):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        yield from files_in(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from files_in(item)


def with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """Settings with `change` applied to each text in them."""
    if isinstance(value, Mapping):
        return {key: with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def known_study(name: object, origin: object) -> str:
    if not isinstance(name, str) or lowered(name) not in study_names():
        raise InputError("no_study", file=origin, study=name or "", studies=quoted(study_names(), 30))
    return str(lowered(name))


@dataclass(frozen=True)
class FileMember:
    """One of the studies in a file, not yet checked. A file without `for_each` has one."""

    path: Path
    settings: dict[str, Any]
    overrides: dict[str, Any]  # with these, `open_study` opens this member alone, from any folder
    context: Mapping[str, Any]  # the user's own models as `defined`, and a `frame`

    @property
    def name(self) -> str:
        return str(self.settings.get("name") or self.path.name)

    def open(self) -> StudyFile:
        if "study" not in self.settings:
            raise InputError("not_a_study", file=self.path)
        settings = self.settings | {"study": known_study(self.settings["study"], self.path)}
        study = get_study(settings["study"])
        return StudyFile(
            self.path, study, validated(study.config, settings, self.path, **self.context), settings
        )


def _with_data(settings: Mapping[str, Any], data: Any) -> tuple[dict[str, Any], Any]:
    """The override that puts `data` in the place of the study's files, and the frame if it is one."""
    if data is None:
        return {}, None
    if isinstance(data, str | os.PathLike):
        return {
            "data.file" if isinstance(settings.get("data"), Mapping) else "data": Path(data).resolve()
        }, None
    try:
        frame = pd.DataFrame(data) if isinstance(data, Mapping) else data
    except ValueError:
        raise InputError("not_columns") from None
    if not isinstance(frame, pd.DataFrame):
        raise InputError("data_not_table", kind=type(data).__name__)
    own = settings["data"] if isinstance(settings.get("data"), Mapping) else {}
    return {"data": {"file": FRAME} | {key: own[key] for key in own if key not in OF_FILES}}, frame


def members(
    file: Settings,
    overrides: Mapping[str, Any] | None = None,
    *,
    data: Any = None,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> list[FileMember]:
    path = GIVEN if isinstance(file, Mapping) else Path(file)
    settings = _plain(file, "", path.parent) if isinstance(file, Mapping) else read_settings(path)
    source, frame = _with_data(settings, data)
    common, context = {}, {"defined": defined_by(candidates, plugins), "frame": frame}
    for key, given in (source | dict(overrides or {})).items():
        value = _plain(given, key, path.parent)
        if key.partition(".")[0] == for_each.KEY:
            settings = for_each.narrowed(settings, key, value, path)
        else:
            settings, common[key] = overridden(settings, key, value), value
    if settings.get(for_each.KEY) is None:
        settings.pop(for_each.KEY, None)
        return [FileMember(path, settings, common | {for_each.KEY: None}, context)]
    found = [
        FileMember(
            path, for_each.member_settings(settings, choice, common), common | {for_each.KEY: choice}, context
        )
        for choice in for_each.choices(settings, path)
    ]
    # Names become folders, and some systems ignore their case.
    names = Counter(member.name.casefold() for member in found if "name" in member.settings)
    if twice := [member.name for member in found if names[member.name.casefold()] > 1]:
        raise InputError("members_alike", file=path, name=twice[0])
    return found


def open_study(file: Settings, overrides: Mapping[str, Any] | None = None, **supplied: Any) -> StudyFile:
    """`supplied` are the other arguments of `members`."""
    first, *others = members(file, overrides, **supplied)
    if others:
        picks = [
            f"{for_each.KEY}.{key}={next(iter(pick))}" for key, pick in first.overrides[for_each.KEY].items()
        ]
        example = " ".join(f"--set {shlex.quote(pick)}" for pick in picks)
        raise InputError("many_members", file=first.path, count=1 + len(others), example=example)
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
