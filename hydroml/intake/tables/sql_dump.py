"""The rows of one table in a SQL dump, as CSV: from INSERT statements or from PostgreSQL's COPY."""

import csv
import io
import re
from collections.abc import Iterator

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import Source
from hydroml.journal import note

START = re.compile(
    r"\s*(--|/\*|(CREATE|INSERT|REPLACE|COPY|SET|BEGIN|START TRANSACTION|LOCK|PRAGMA|DROP|USE)\s|BEGIN;)",
    re.I,
)
NAME = r"((?:\"[^\"\n]*+\"|`[^`\n]*+`|\[[^\]\n]*+\]|[\w.])++)"
# At the start of a line, or after another statement.
NEW = r"(?:^|(?<=;))[^\S\n]*+"
INSERT = r"(?:INSERT|REPLACE)\s++(?:(?:IGNORE|OR\s+\w+|INTO)\s++)*+"
STATEMENT = re.compile(
    rf"{NEW}(?:{INSERT}{NAME}\s*+(?:\(([^()]*+)\))?\s*+VALUES"
    rf"|COPY\s++{NAME}\s*+\(([^()]*+)\)\s*+FROM\s++stdin;[^\n]*\n)",
    re.IGNORECASE | re.MULTILINE,
)
ANY_INSERT = re.compile(r"INSERT\s++INTO\s", re.IGNORECASE)
CREATE = re.compile(rf"{NEW}CREATE TABLE (?:IF NOT EXISTS )?{NAME}\s*+\(", re.IGNORECASE | re.MULTILINE)
TOKEN = re.compile(r"[NE]?'((?:[^'\\]|''|\\.)*+)'|([(),;])|([^\s,();']+)")
CONSTRAINTS = ("primary", "key", "unique", "constraint", "index", "foreign", "check")


def _bare(name: str) -> str:
    return name.strip().rpartition(".")[2].strip('`"[]')


def _declared(text: str) -> dict[str, list[str]]:
    tables = {}
    parts = CREATE.split(text)
    for name, rest in zip(parts[1::2], parts[2::2], strict=True):
        body = rest.partition(";")[0].rpartition(")")[0]
        words = [part.split()[0] for part in re.sub(r"\([^()]*\)", "", body).split(",") if part.strip()]
        tables[_bare(name)] = [_bare(word) for word in words if word.lower() not in CONSTRAINTS]
    return tables


def _inserted(text: str, start: int, end: int) -> Iterator[list[str]]:
    """The rows after VALUES. A value is the first literal in its expression: CAST(1.5 AS real) is 1.5."""
    row: list[str | None] = []
    depth, word = 0, ""
    for token in TOKEN.finditer(text, start, end):
        quote, sign, bare = token.groups()
        if depth == 0 and sign not in ("(", ","):  # the end, or a clause such as ON CONFLICT
            return
        if depth == 1 and sign in (",", ")") and row[-1] is None:
            row[-1] = word
        depth += (sign == "(") - (sign == ")")
        if depth == 1 and sign == "(":
            row, word = [None], ""
        elif depth == 1 and sign == ",":
            row.append(None)
            word = ""
        elif depth == 0 and sign == ")":
            yield [cell or "" for cell in row]
        elif not sign and row[-1] is None:
            if quote is not None or not bare[0].isalpha():
                row[-1] = quote.replace("''", "'") if bare is None else bare.partition("::")[0]
            elif bare.upper().partition("::")[0] == "NULL":
                row[-1] = ""
            word = word or bare


def is_dump(start: str) -> bool:
    return bool(START.match(start[:100]))


def as_csv(text: str, source: Source) -> str | None:
    """None for any other text. `sheet` chooses among several tables."""
    if not is_dump(text):
        return None
    found, declared = list(STATEMENT.finditer(text)), _declared(text)
    tables: dict[str, list[list[str]]] = {}
    for statement, end in zip(found, [*(own.start() for own in found[1:]), len(text)], strict=False):
        name, listed = _bare(statement[1] or statement[3]), statement[2] or statement[4]
        titles = [_bare(title) for title in listed.split(",")] if listed else declared.get(name, [])
        if statement[3]:
            lines = text[statement.end() : end].partition("\\.\n")[0].splitlines()
            own = [["" if cell == "\\N" else cell for cell in line.split("\t")] for line in lines]
        else:
            own = list(_inserted(text, statement.end(), end))
        rows = tables.setdefault(name, [titles])
        rows += (
            own
            if titles == rows[0]
            else [[dict(zip(titles, row, strict=False)).get(t, "") for t in rows[0]] for row in own]
        )
    if not tables:
        return None
    read = sum(bool(ANY_INSERT.search(own[0])) for own in found)
    if unread := len(ANY_INSERT.findall(text)) - read:
        note("inserts_unread", file=source.file, count=unread)
    if source.sheet not in tables and len(tables) > 1:
        raise InputError("which_sheet", file=source.file, sheets=quoted(tables), first=next(iter(tables)))
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(
        tables.get(source.sheet or "") or next(iter(tables.values()))
    )
    return stream.getvalue()
