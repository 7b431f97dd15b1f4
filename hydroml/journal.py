"""How work in progress speaks to its user: notes, warnings and progress."""

import logging
import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from hydroml.errors import Message, message

Watcher = Callable[[str, int, int], None]  # stage, steps done, steps in all

log = logging.getLogger("hydroml")
_books: ContextVar[tuple[list[Message], ...]] = ContextVar("books", default=())
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_raising: ContextVar[bool] = ContextVar("raising", default=False)


def note(key: str, /, **fields: object) -> None:
    """Logs a message from the catalogue, whose code tells a warning from a note."""
    _tell(message(key, **fields))


def note_failure(key: str, error: Exception, /, **fields: object) -> Message:
    """Warns of an error that does not stop the run, and keeps its traceback. Raises it if asked to."""
    if raises_errors():
        raise error
    remark = message(key, cause=cause_of(error), **fields)
    _tell(remark := replace(remark, traceback="".join(traceback.format_exception(error))))
    return remark


def cause_of(error: Exception) -> str:
    """Its kind and its first line, for a message."""
    first = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first[:300]}".rstrip(": .")


def raises_errors() -> bool:
    return _raising.get() or bool(os.environ.get("HYDROML_DEBUG"))


@contextmanager
def raising(enabled: bool) -> Iterator[None]:
    """Inside it, `note_failure` raises."""
    token = _raising.set(enabled or _raising.get())
    try:
        yield
    finally:
        _raising.reset(token)


def _tell(remark: Message) -> None:
    books = _books.get()
    if _muted.get() or (books and remark in books[-1]):
        return
    for book in books:
        book.append(remark)
    log.log(logging.WARNING if is_warning(remark) else logging.INFO, "%s", remark)


def is_warning(remark: Message) -> bool:
    return remark.code.startswith("W")


def progress(stage: str, done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher(stage, done, total)


@contextmanager
def capture_notes(watcher: Watcher | None = None) -> Iterator[list[Message]]:
    """Collects the notes made inside it, and passes progress to `watcher`."""
    book: list[Message] = []
    books, watching = _books.set((*_books.get(), book)), _watcher.set(watcher or _watcher.get())
    try:
        yield book
    finally:
        _books.reset(books)
        _watcher.reset(watching)


@contextmanager
def unheard() -> Iterator[None]:
    """For a trial reading, whose notes may turn out not to apply."""
    muted = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(muted)


def spans(numbers: Iterable[int], most: int = 8) -> str:
    """Row numbers for a message: "3, 7-9, 12"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        elif len(runs) == most:
            return spans(n for first, last in runs for n in range(first, last + 1)) + ", …"
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
