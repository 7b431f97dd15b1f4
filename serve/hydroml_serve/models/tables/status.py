"""What a cell says beside its number: a quality, a digital state, or a marker for no data."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from hydroml_serve.errors import listed
from hydroml_serve.models.tables.cells import as_text, folded, split_unit
from hydroml_serve.models.tables.columns import Field, find, subject
from hydroml_serve.models.tables.faults import TableError, Tell, silent

CERTAIN = r"(?:opc|data)?[ _]?quality(?:[ _]?(?:code|flag))?|validity|valid|qualität|qualité|qual|qc"
QUALITY = rf"{CERTAIN}|status(?:[ _]?code)?|flag|q"
GOOD = re.compile(r"good.*|ok|valid|gut|gültig|bon|bueno")
BAD = re.compile(
    r"bad.*|uncertain.*|invalid|questionable|suspect|doubtful|stale|schlecht|ungültig|nodata|i/otimeout"
    r"|comm(?:s|unication)?(?:fail|error|lost).*|notconnected"
)
GLUED = re.compile(r"(.+)(?:Quality|Status)")
ON = ("on", "true", "yes", "running", "active", "ein", "wahr")
OFF = ("off", "false", "no", "stopped", "inactive", "aus", "falsch")
STATES = dict.fromkeys(ON, 1.0) | dict.fromkeys(OFF, 0.0)
# What loggers write for no reading: nines, the ends of 16 and 32 bits, and Campbell's 6999 and 7999.
MARKERS = frozenset(
    [sign * size for sign in (-1, 1) for size in (9999, 9999.9, 9999.99, 99_999, 999_999, 32_767)]
    + [-999, -999.9, -999.99, -999.25, -6999, -7999, -32_768, 65_535, -(2**31), 2**31 - 1, 2**32 - 1]
)
_MARKERS = np.array(sorted(MARKERS), dtype=np.float64)
LARGEST_SINGLE = 3.4028235e38


@dataclass(frozen=True)
class Quality:
    """The study's key `quality`."""

    columns: Sequence[str] = ()
    of: Mapping[str, str] = field(default_factory=dict)  # for a column of values, its quality column
    good: Sequence[str] = ()
    bad: Sequence[str] = ()
    named: Sequence[str] = ()  # columns, or else bad words: the table tells which
    ignore: bool = False


def _code(text: str) -> int | None:
    try:
        return int(text, 16) if text.startswith("0x") else int(text)
    except ValueError:
        return None


def good_words(title: str, words: set[str], rule: Quality, stated: bool) -> set[str] | None:
    """Those of a column's folded `words` that mean good. None if they are no qualities."""
    named = [word for word in rule.named if folded(word) != folded(title) and subject(word, QUALITY) is None]
    good, bad = ({folded(word) for word in side} for side in (rule.good, (*rule.bad, *named)))
    known = {word for word in words if GOOD.fullmatch(word)}
    certain = subject(title, CERTAIN) is not None
    if good and (stated or (words & good and not rule.columns)):
        return (words & good) | (known - bad)
    if words & bad:
        return {word for word in words - bad if not BAD.fullmatch(word)}
    if any(map(BAD.fullmatch, words)) or (known and (stated or certain or "good" in known)):
        return known
    if (stated or certain) and words <= {"true", "false"}:
        return words & {"true"}
    codes = {word: code for word in words if (code := _code(word)) is not None}
    if len(codes) < len(words):
        return words if stated and bad else None
    if subject(title, "validity|valid") is not None:
        return words & {"1"}
    # OPC DA has 192 to 219 for good and less than 128 for the rest. OPC UA has 0, and sets a top bit.
    if all(code < 128 or code in (192, 193, 194, 195, 216) for code in codes.values()) and "192" in words:
        return {word for word, code in codes.items() if code >= 192}
    if any(code >= 1 << 30 for code in codes.values()):
        return {word for word, code in codes.items() if 0 <= code < 1 << 30}
    return words if stated and bad else None


def judge(title: str, words: set[str], rule: Quality, stated: bool, tell: Tell) -> set[str] | None:
    """As `good_words`, but codes that nothing explains are an error if stated, and else pointed out."""
    good = good_words(title, words, rule, stated)
    if good is None and stated:
        raise TableError("quality_codes", column=title, cells=listed(sorted(words)[:6]))
    if good is None and 1 < len(words) <= 6 and subject(title, CERTAIN) is not None:
        tell("quality_unused", column=title, cells=listed(sorted(words)))
    return good


def is_stated(title: str, rule: Quality) -> bool:
    return any(folded(title) == folded(own) for own in (*rule.columns, *rule.named, *rule.of.values()))


def quality_columns(fields: Sequence[Field], rule: Quality) -> Iterator[tuple[int, Sequence[int]]]:
    """The place of each column that may give a quality, and the places of those that it would judge.

    Those may include its own place, which does not count.
    """
    if rule.ignore:
        return
    owners = [subject(own.title, QUALITY) for own in fields]
    is_repeated, places = owners.count("") > 1, dict[str, list[int]]()

    @cache
    def named(*names: str) -> tuple[int, ...]:
        for at, own in enumerate(() if places else fields):
            for title in set(map(folded, (own.title, *own.aliases))):
                places.setdefault(title, []).append(at)
        titles = {folded(part) for name in names for part in (name, split_unit(name)[0])}
        return tuple(sorted({at for title in titles for at in places.get(title, ())}))

    for at, (own, owner) in enumerate(zip(fields, owners, strict=True)):
        stated = is_stated(own.title, rule)
        judged: Sequence[int] = ()
        if names := [name for name, title in rule.of.items() if folded(title) == folded(own.title)]:
            judged = named(*names)
        elif owner is None and not stated:
            judged = named(glued[1]) if (glued := GLUED.fullmatch(own.title)) else ()
        elif owner and (named(owner) or not stated):
            judged = named(owner)
        else:
            judged = range(max(at - 1, 0), at) if is_repeated and owner == "" else range(len(fields))
        if judged and tuple(judged[:2]) != (at,):
            yield at, judged


def with_quality(fields: Sequence[Field], rule: Quality, tell: Tell = silent) -> list[Field]:
    """Marks the values that a quality column does not call good. An empty quality marks nothing."""
    marks: dict[Sequence[int], np.ndarray] = {}
    judges: dict[Sequence[int], set[int]] = {}
    for at, judged in quality_columns(fields, rule):
        own = fields[at]
        texts = list(map(as_text, own.cells))
        words = {text: folded(text) for text in set(texts) if text}
        good = (
            judge(own.title, set(words.values()), rule, is_stated(own.title, rule), tell) if words else None
        )
        if good is None:
            continue
        wrong = {text for text, word in words.items() if word not in good}
        bad = np.array([text in wrong for text in texts])
        tell("quality", column=own.title, good=good, count=int(bad.sum()), cells=listed(sorted(wrong)[:4]))
        if wrong:
            judges.setdefault(judged, set()).add(at)
            marks[judged] = bad | marks.get(judged, False)
    result = list(fields)
    for judged, bad in marks.items():
        for k in set(judged) - judges[judged]:
            before = result[k].bad
            result[k] = replace(result[k], bad=bad if before is None else bad | before)
    return result


def absent(fields: Sequence[Field], rule: Quality) -> list[str]:
    """The stated quality columns that the table lacks."""
    return [name for name in (*rule.columns, *rule.of.values()) if not find(fields, name)]


def state_words(states: Mapping[Any, float]) -> dict[str, float]:
    """YAML reads ON and Yes as true, so true stands for all such words."""
    words: dict[str, float] = {}
    for word, number in states.items():
        alike = {"True": ON[:3], "False": OFF[:3]}.get(str(word), ())
        words = dict.fromkeys(alike, float(number)) | words | {folded(str(word)): float(number)}
    return words


def with_states(
    values: np.ndarray, cells: Sequence[object] | np.ndarray, stated: Mapping[str, float], digital: bool
) -> tuple[np.ndarray, dict[str, float]]:
    """The values, and the words that became numbers. Only a `digital` column has ON and OFF unasked."""
    words = (STATES if digital else {}) | dict(stated)
    is_numeric = isinstance(cells, np.ndarray) and cells.dtype.kind == "f"
    rows = np.flatnonzero(np.isnan(values)).tolist() if words and not is_numeric else []
    texts = [as_text(cells[row]) for row in rows]
    found = {text: words[folded(text)] for text in set(texts) if folded(text) in words}
    if found:
        values = values.copy()
        values[rows] = [found.get(text, np.nan) for text in texts]
    return values, found


def told(words: Mapping[str, float]) -> str:
    return ", ".join(f"{word} = {number:g}" for word, number in sorted(words.items()))


def markers(values: np.ndarray, usual: Iterable[float] | None = None) -> np.ndarray:
    """Where a value is a marker, and the `usual` ones, by default the others, come nowhere near it."""
    if not (np.abs(values) >= 999).any():
        return np.zeros(len(values), dtype=bool)
    marked = np.isin(values, _MARKERS) | (np.abs(np.abs(values) / LARGEST_SINGLE - 1) < 1e-3)
    if marked.any():
        others = values[~marked & np.isfinite(values)] if usual is None else np.array(list(usual))
        low, high = (others.min(), others.max()) if len(others) else (0.0, 0.0)
        for marker in np.unique(values[marked]):
            if usual is None and len(others) > 100:  # one wild value must not excuse it
                low, high = np.quantile(others, [0.01, 0.99])
            if (high if marker > 0 else low) / marker > 0.5:
                marked &= values != marker
    return marked
