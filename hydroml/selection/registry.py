"""Every candidate that a run can choose from: the study's own, the user's, and installed ones."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from hydroml.errors import InputError, quoted
from hydroml.intake import limits
from hydroml.intake.spec import listed
from hydroml.journal import cause_of, note, raises_errors
from hydroml.selection.candidates import Candidate, Task

CANDIDATES_GROUP = "hydroml.candidates"


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def load_entry_point(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        raise _broken(f"{point.name} = {point.value}", error) from error


def _broken(origin: object, error: Exception) -> Exception:
    return error if raises_errors() else InputError("plugin_broken", file=origin, cause=cause_of(error))


@cache
def _executed(path: Path, content: bytes) -> Any:
    """Once for each content, so that a long-lived process follows changes of the file."""
    name = f"hydroml_plugin_{hashlib.sha256(content).hexdigest()[:16]}"
    spec = importlib.util.spec_from_loader(name, None)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:  # as for a script, which may import the files beside it
        sys.path.append(str(path.parent))
    exec(compile(content, path, "exec"), vars(module))
    return module


def load_plugin(file: str | os.PathLike[str]) -> Mapping[str, Any]:
    """Runs a Python file, and gives its `CANDIDATES`."""
    content = limits.read_bytes(Path(file), limits.STUDY_BYTES)
    try:
        found = getattr(_executed(Path(file).resolve(), content), "CANDIDATES", None)
    except Exception as error:
        raise _broken(file, error) from error
    if not isinstance(found, Mapping) or not found:
        raise InputError("plugin_empty", file=file)
    return found


def defined_by(candidates: Mapping[str, Any] | None, plugins: Iterable[Any]) -> dict[str, Any]:
    """The user's models by name, from an argument and from plug-in files."""
    if candidates is not None and not isinstance(candidates, Mapping):
        raise InputError("candidates_not_mapping", kind=type(candidates).__name__)
    files = [plugins] if isinstance(plugins, str | os.PathLike) else plugins
    found: dict[str, Any] = {}
    for own in (*map(load_plugin, dict.fromkeys(files)), candidates or {}):
        for name, model in own.items():
            if not (isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable() and name.strip()):
                raise InputError("candidate_name", name=repr(name))
            if name.lower() in map(str.lower, found):
                raise InputError("candidate_twice", name=name)
            found[name] = model
    return found


def as_candidate(name: str, model: Any, task: Task | None) -> Candidate | None:
    """A user's model in its adapter, or None if it is a model for another task."""
    from hydroml.learners.adapters import choice

    adapters = {
        Task.REGRESSOR: choice.as_regressor(model),
        Task.DETECTOR: choice.as_detector(model),
        Task.SEQUENCE: choice.as_sequence_model(model),
    }
    if all(adapter is None for adapter in adapters.values()):
        kind = f"the class {model.__name__}" if isinstance(model, type) else f"a {type(model).__name__}"
        raise InputError("not_a_candidate", name=name, kind=kind)
    adapter = adapters[task] if task else None
    return None if adapter is None else Candidate(adapter, serial=True)


def _find(name: str, names: Iterable[str]) -> str | None:
    return next((own for own in names if own.lower() == name.strip().lower()), None)


def _available(
    offered: Mapping[str, Candidate], task: Task | None, defined: Mapping[str, Any], named: Iterable[str]
) -> dict[str, Candidate | None]:
    """Simplest first, with the user's after the built-in ones. None stands for a model of another task."""
    models = dict(defined)
    for name in named:
        if not _find(name, [*offered, *models]) and (known := _find(name, installed(CANDIDATES_GROUP))):
            models[known] = load_entry_point(installed(CANDIDATES_GROUP)[known])
    if taken := [name for name in models if _find(name, offered)]:
        raise InputError("candidate_twice", name=taken[0])
    return {**offered, **{name: as_candidate(name, model, task) for name, model in models.items()}}


def choose(
    offered: Mapping[str, Candidate], task: Task | None, defined: Mapping[str, Any], key: Any
) -> dict[str, dict[str, Any]]:
    """The options of each candidate that a study's key `candidates` chooses. A fault raises ValueError."""
    if key is not None and not key and offered:
        raise ValueError(f"name at least one of {quoted([*offered, *defined])}")
    given = key if isinstance(key, dict) else dict.fromkeys(map(str, listed(key or [])))
    known = _available(offered, task, defined, map(str, given))
    if unknown := [name for name in given if not _find(str(name), known)]:
        names = quoted(dict.fromkeys([*known, *installed(CANDIDATES_GROUP)]), 30)
        raise ValueError(f"there is no candidate {quoted(unknown)}; choose from {names}")
    wanted, chosen = {_find(str(name), known): options for name, options in given.items()}, {}
    for name, candidate in known.items():
        if candidate and (name in wanted or (key is None and candidate.by_default)):
            chosen[name] = candidate.checked(wanted.get(name) or {}, name)
        elif name in wanted:
            raise ValueError(f'"{name}" is no {task or "candidate"}, which is what this study takes')
        elif not candidate and key is None:
            note("candidate_skipped", name=name, task=task or "candidate")
    return chosen


def lineup(
    offered: Mapping[str, Candidate], task: Task | None, defined: Mapping[str, Any], chosen: Mapping[str, Any]
) -> dict[str, Candidate]:
    """All that compete, with their options. A baseline that was not chosen competes, but cannot win."""
    return {
        name: replace(
            own.configured(**chosen.get(name, {})), name=name, may_win=own.may_win and name in chosen
        )
        for name, own in _available(offered, task, defined, chosen).items()
        if own and (name in chosen or own.baseline)
    }
