"""Writes docs/reference.md from the docstrings of the public names. `make reference` runs it."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import hydroml
from hydroml import extension

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
HEAD = """# Python reference

`make reference` writes this page from the docstrings.
[Commands and the Python API](python-api.md) gives an overview.
"""
# A type alias has no docstring of its own.
ALIASES = {
    "Sources": "The type of a config's key `data`: one file or several, each with its options for reading."
}


def sections(thing: Any) -> dict[str, str]:
    """The parts of a docstring in NumPy's style. The opening text is under ""."""
    opening, *rest = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.getdoc(thing) or "")
    return {"": opening} | dict(zip(rest[::2], rest[1::2], strict=True))


def parameters(thing: Any) -> dict[str, str]:
    entries = re.findall(r"^(\w+).*\n((?: .*\n?)+)", sections(thing).get("Parameters", ""), re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _call(name: str, thing: Any) -> str:
    """With the defaults, but without the types."""
    signature = inspect.signature(thing)
    plain = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    return name + str(signature.replace(parameters=plain, return_annotation=signature.empty))


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_method = inspect.isfunction(member) or isinstance(member, classmethod)
        if not name.startswith("_") and (is_method or isinstance(member, property)) and member.__doc__:
            title = _call(name, getattr(kind, name)) if is_method else name
            yield f"- `{title}`: {' '.join(sections(member)[''].split())}"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if name in ALIASES:
        yield ALIASES[name]
        return
    parts, described = sections(thing), parameters(thing)
    yield from [] if inspect.isclass(thing) else [f"`{_call(name, thing)}`"]
    yield parts[""]
    if described:
        rows = "".join(f"\n| `{key}` | {text} |" for key, text in described.items())
        yield f"| Parameter | Meaning |\n|---|---|{rows}"
    if "Returns" in parts:
        yield f"Returns: {' '.join(parts['Returns'].split())}"
    if inspect.isclass(thing) and (members := "\n".join(_members(thing))):
        yield members
    yield f"```pycon\n{parts['Examples']}\n```"


def _module(module: ModuleType) -> Iterator[str]:
    yield f"## {module.__name__}"
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        yield from _entry(name, getattr(module, name))


def page() -> str:
    return "\n\n".join([HEAD.strip(), *_module(hydroml), *_module(extension)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
