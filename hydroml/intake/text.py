"""From a text file's bytes to its characters."""

import codecs
import re
import unicodedata
from pathlib import Path

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml_serve.models.tables.cells import marked_encoding

CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "cp850",
    "mac_roman",
]
CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
FENCE = re.compile(r"\A\s*```[^\n]*\n(.*?)\n```\s*\Z", re.DOTALL)


def decode(
    content: bytes,
    path: Path,
    encoding: str | None = None,
    expected: tuple[str, ...] = (),
    usual: str | None = None,
) -> str:
    """The text, with plain line ends. Words that are `expected` in it help to tell code pages apart."""
    encoding = encoding or marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (LookupError, ValueError):
        if encoding:
            raise InputError("wrong_encoding", file=path, encoding=encoding) from None
        encoding = usual or code_page(content.removeprefix(codecs.BOM_UTF8), expected)
        text = content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if len(CONTROL.findall(text, 0, 4096)) > min(len(text), 4096) / 100:
        raise InputError("not_text", file=path)
    if encoding:
        note("encoding", file=path, encoding=encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if fenced := FENCE.match(text):
        text = "\n" + fenced[1]
    return unicodedata.normalize("NFC", text)


def code_page(content: bytes, expected: tuple[str, ...] = ()) -> str:
    # Digits say nothing of the language, and would drown the few words that do.
    sample = b"\n".join([line[:2000] for line in content.splitlines() if not line.isascii()][:200])
    readings = {page: sample.decode(page, errors="replace") for page in CODE_PAGES}
    words = [word.casefold() for word in expected if not word.isascii()]
    found = {page: sum(word in text.casefold() for word in words) for page, text in readings.items()}
    if max(found.values()):
        return max(found, key=found.__getitem__)
    # Western text has its accents one or two at a time; other scripts come in whole words.
    if not re.search(rb"[\x80-\xff]{4}", sample) and "\ufffd" not in readings["cp1252"]:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
