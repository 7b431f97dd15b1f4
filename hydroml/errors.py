"""Numbered messages. Their texts are in one catalogue, which a plant can translate."""

import logging
import os
import tomllib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

CATALOGUE = Path(__file__).with_name("messages.toml")


@dataclass(frozen=True)
class Message:
    """The code starts with E for an error, W for a warning and N for a note."""

    code: str
    text: str
    cure: str = ""
    traceback: str = field(default="", compare=False)  # of the failure that a warning tells of

    def __str__(self) -> str:
        return f"{self.code} {self.text}" + (f"\n     {self.cure}" if self.cure else "")


@cache
def _entries(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        logging.getLogger("hydroml").warning("The message catalogue %s is not used: %s", path, error)
        return {}


def message(key: str, /, **fields: object) -> Message:
    """The entry of the catalogue that HYDROML_MESSAGES names, or the English one where that fails."""

    def filled(entry: dict[str, str]) -> Message:
        return Message(entry["code"], entry["text"].format(**fields), entry.get("cure", "").format(**fields))

    english = _entries(str(CATALOGUE))
    if translation := os.environ.get("HYDROML_MESSAGES"):
        try:
            return filled(english.get(key, {}) | _entries(translation)[key])
        except (LookupError, ValueError, TypeError, AttributeError):
            pass
    return filled(english[key])


class HydromlError(Exception):
    """A failure with a number, a cause and a cure. `code` holds the number, such as `"E101"`.

    Parameters
    ----------
    key
        The name of an entry in the catalogue of messages.
    fields
        The values for that entry's text.

    Examples
    --------
    >>> try:
    ...     hydroml.run("unit1.yaml")
    ... except hydroml.HydromlError as error:
    ...     print(error.code, error)
    """

    def __init__(self, key: str | Message, /, **fields: object) -> None:
        # The finished message is the only argument, so the error survives a trip between processes.
        self.message = key if isinstance(key, Message) else message(key, **fields)
        self.code = self.message.code
        super().__init__(self.message)


class InputError(HydromlError):
    """A `HydromlError` whose cause is in the input: a file, a key or an argument.

    Examples
    --------
    >>> try:
    ...     hydroml.predict("unit1", "points.csv")
    ... except hydroml.InputError as error:
    ...     print(error)
    """


def message_of(error: BaseException) -> Message:
    if isinstance(error, HydromlError):
        return error.message
    if isinstance(error, OSError):
        return message("system_failed", cause=error)
    return message("unexpected", kind=type(error).__name__, cause=str(error).partition("\n")[0])


def quoted(names: Any, most: int = 12) -> str:
    """The first few names for a message, each cut to a readable length."""
    names = [str(name) for name in names]
    shown = [f'"{name if len(name) <= 40 else name[:39] + "…"}"' for name in names[:most]]
    return ", ".join(shown + ["…"] * (len(names) > most))
