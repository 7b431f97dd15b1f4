"""`for_each`: one study file as a study for each unit, sensor or point of a grid of settings."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import listed
from hydroml.intake.study_file import overridden

KEY = "for_each"
MOST_MEMBERS = 10_000
LONGEST_LABEL = 200

# A variable's labels, each with the keys that it sets. In a plain list they set none.
Axis = list[tuple[Any, Mapping[str, Any]]]


def _pattern(*variables: str) -> re.Pattern[str]:
    """The longest name first, so that $unit_log.csv needs no braces and $n11 is not read as $n."""
    names = "|".join(sorted(variables, key=len, reverse=True))
    return re.compile(rf"\$\{{({names})\}}|\$({names})")


def _axis(variable: str, given: Any, path: Path) -> Axis:
    pairs = given.items() if isinstance(given, Mapping) else [(label, None) for label in listed(given)]
    axis = [(label, {} if own is None else own) for label, own in pairs]
    sound = all(
        isinstance(label, str | int | float)
        and 0 < len(str(label)) <= LONGEST_LABEL
        and isinstance(own, Mapping)
        and all(isinstance(key, str) and key.partition(".")[0] != KEY for key in own)
        for label, own in axis
    )
    if not (axis and sound and str(variable).isidentifier()):
        raise InputError("bad_for_each", file=path, key=f"{KEY}.{variable}")
    return axis


def narrowed(settings: dict[str, Any], key: str, value: Any, path: Path) -> dict[str, Any]:
    """Sets a key under `for_each`. Naming members that have keys of their own picks them, with those keys."""
    variable, axes = key.removeprefix(f"{KEY}."), settings.get(KEY)
    known = axes.get(variable) if isinstance(axes, Mapping) else None
    if isinstance(known, Mapping) and not isinstance(value, Mapping):
        labels = [str(label) for label in listed(value)]
        if unknown := [label for label in labels if label not in known]:
            raise InputError("no_member", file=path, key=key, label=unknown[0], labels=quoted(known))
        value = {label: known[label] for label in labels}
    return dict(overridden(settings, key, value))


def choices(settings: Mapping[str, Any], path: Path) -> Iterator[dict[str, Any]]:
    """For each member, the `for_each` that would give it alone. The last variable changes fastest."""
    given = settings[KEY]
    if not (given and isinstance(given, Mapping)):
        raise InputError("bad_for_each", file=path, key=KEY)
    axes = {variable: _axis(variable, values, path) for variable, values in given.items()}
    if (count := math.prod(map(len, axes.values()))) > MOST_MEMBERS:
        raise InputError("too_many_members", file=path, count=count, limit=MOST_MEMBERS)
    used = {braced or bare for braced, bare in _pattern(*axes).findall(str(settings))}
    for variable, axis in axes.items():
        if len(axis) > 1 and variable not in used and not any(own for _, own in axis):
            raise InputError("unused_variable", file=path, variable=variable)
    for picks in itertools.product(*axes.values()):
        yield {variable: {label: own} for variable, (label, own) in zip(axes, picks, strict=True)}


def _filled(value: Any, pattern: re.Pattern[str], labels: Mapping[str, Any]) -> Any:
    if isinstance(value, Mapping):
        return {str(_filled(k, pattern, labels)): _filled(v, pattern, labels) for k, v in value.items()}
    if isinstance(value, list):
        return [_filled(item, pattern, labels) for item in value]
    if not isinstance(value, str):
        return value
    if whole := pattern.fullmatch(value):
        return labels[whole[1] or whole[2]]  # a number stays a number
    return pattern.sub(lambda found: str(labels[found[1] or found[2]]), value)


def _name(name: str, labels: Mapping[str, Any]) -> str:
    """Every label that the name does not ask for is added to it, so that it depends on no other member."""
    pattern = _pattern(*labels)
    parts = {key: re.sub(r"[^\w.-]+", "-", str(label)).rstrip("-.") for key, label in labels.items()}
    asked = {braced or bare for braced, bare in pattern.findall(name)}
    added = [part if part[:1].isalpha() else key + part for key, part in parts.items() if key not in asked]
    return "-".join([_filled(name, pattern, parts), *added])


def member_settings(
    settings: Mapping[str, Any], choice: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """As if the member had a file of its own, so that a new unit changes nothing for the others."""
    common = {key: value for key, value in settings.items() if key != KEY}
    labels = {variable: next(iter(pick)) for variable, pick in choice.items()}
    for keys in *(choice[variable][label] for variable, label in labels.items()), overrides:
        for key, value in keys.items():
            common = overridden(common, key, value)
    filled: dict[str, Any] = _filled(common, _pattern(*labels), labels)
    if isinstance(common.get("name"), str | int | float):
        filled["name"] = _name(str(common["name"]), labels)
    return filled
