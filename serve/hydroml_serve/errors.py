"""A refusal, and the way to quote a caller's values in it."""

from typing import Any

import orjson

Headers = list[tuple[bytes, bytes]]


class Refusal(Exception):
    def __init__(self, text: str, status: int = 400, headers: Headers | None = None) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers or []


def shown(value: object) -> str:
    """A caller's value, short enough for a message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return orjson.dumps(value[:80] if isinstance(value, str) else value, default=str).decode()


def listed(names: Any) -> str:
    return ", ".join(map(shown, list(names)[:40])) or "none"
