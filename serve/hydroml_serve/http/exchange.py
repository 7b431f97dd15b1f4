"""A request, its reply, and its refusal."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from hydroml_serve.errors import Headers, Refusal
from hydroml_serve.models.model import Feed
from hydroml_serve.settings import MB, Settings

JSON = b"application/json"
HEAD_LENGTH = b"inference-header-content-length"
BUSY = [(b"retry-after", b"1")]
# What Python's json module writes for a number that JSON has no word for, and numbers past float64.
NOT_FINITE = re.compile(rb"-?(?:NaN|Infinity|\d[\d.]{0,30}[eE]\+?(?:3[1-9]\d|30[89]|[4-9]\d\d|\d{4,9}))")


@dataclass(slots=True)
class Request:
    headers: dict[bytes, bytes]
    name: str  # of the model, unit or event in the path, or empty
    version: str | None
    body: memoryview
    query: bytes = b""


@dataclass(slots=True)
class Reply:
    body: bytes
    headers: Headers
    status: int = 200


class PackedFeed(Mapping[str, np.ndarray]):
    """Inputs with one number in each row, as the lines of one matrix.

    With dozens of inputs, a step in Python for each would cost more than the model does.
    """

    __slots__ = "matrix", "names"

    def __init__(self, names: tuple[str, ...], matrix: np.ndarray) -> None:
        self.names, self.matrix = names, matrix

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> np.ndarray:
        return self.unpacked()[name]

    def unpacked(self) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.matrix, strict=True))


class SharedRow(Mapping[str, np.ndarray]):
    """One request's row of the outputs of a merged call. A writer may keep the `texts` of all its rows."""

    __slots__ = "at", "outputs", "texts"

    def __init__(self, outputs: Feed, at: int, texts: list[bytes]) -> None:
        self.outputs, self.at, self.texts = outputs, at, texts

    def __len__(self) -> int:
        return len(self.outputs)

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.outputs[name][self.at : self.at + 1]

    def unpacked(self) -> dict[str, np.ndarray]:
        row = slice(self.at, self.at + 1)
        return {name: values[row] for name, values in self.outputs.items()}


def unpacked(feed: Feed) -> Feed:
    return feed.unpacked() if type(feed) is PackedFeed else feed


@dataclass(slots=True)
class Question:
    """A request as a model's inputs, with the way to write the answer in the caller's form."""

    feed: Feed
    write: Callable[[dict[str, np.ndarray], str, str], Reply]  # from outputs, model name and version
    write_shared: Callable[[SharedRow, str, str], Reply] | None = None  # the same, but quicker


def json_reply(value: Any, status: int = 200) -> Reply:
    return Reply(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY), [(b"content-type", JSON)], status)


def check_text(text: memoryview, settings: Settings) -> None:
    if len(text) > settings.max_text * MB:
        raise Refusal(
            f"the JSON or CSV is larger than {settings.max_text:g} MB; send fewer rows, or binary tensors",
            413,
        )


def parse_json(text: memoryview, settings: Settings) -> Any:
    check_text(text, settings)
    if len(text) > MB:
        # Each costs some seventy bytes of memory, for three of text.
        plain = bytes(text)
        if plain.count(b"[") + plain.count(b"{") > settings.max_rows + 1000:
            raise Refusal(f"the JSON holds more than {settings.max_rows} lists and objects", 413)
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        cause = f"{error.msg} at character {error.pos}"
    try:
        # As null, a NaN reaches the check that knows which input it is in.
        return orjson.loads(NOT_FINITE.sub(b"null", bytes(text).removeprefix(b"\xef\xbb\xbf")))
    except orjson.JSONDecodeError:
        raise Refusal(f"the body is not JSON in UTF-8: {cause}") from None
