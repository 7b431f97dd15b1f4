"""The rows of one table in a SQL dump, as CSV: from INSERT statements or from PostgreSQL's COPY."""

import csv
import io
import re
from collections.abc import Iterator

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import Source

NAME = r"([\w.`\"\[\]]+)"
STATEMENT = re.compile(
    rf"^(?:INSERT INTO {NAME} ?(?:\(([^()]*)\))?\s*VALUES|COPY {NAME} \(([^()]*)\) FROM stdin;\n)",
    re.IGNORECASE | re.MULTILINE,
)
CREATE = re.compile(
    rf"^CREATE TABLE (?:IF NOT EXISTS )?{NAME} ?\(([^;]*)\)[^;()]*;", re.IGNORECASE | re.MULTILINE
)
TOKEN = re.compile(r"N?'((?:[^'\\]|''|\\.)*)'|([();])|([^\s,();']+)")
CONSTRAINTS = ("primary", "key", "unique", "constraint", "index", "foreign", "check")


def _bare(name: str) -> str:
    return name.strip().rpartition(".")[2].strip('`"[]')


def _declared(text: str) -> dict[str, list[str]]:
    tables = {}
    for name, body in CREATE.findall(text):
        words = [part.split()[0] for part in re.sub(r"\([^()]*\)", "", body).split(",") if part.strip()]
        tables[_bare(name)] = [_bare(word) for word in words if word.lower() not in CONSTRAINTS]
    return tables


def _inserted(text: str, start: int, end: int) -> Iterator[list[str]]:
    row: list[str] = []
    for token in TOKEN.finditer(text, start, end):
        words, sign, bare = token.groups()
        if sign == ";":
            return
        if sign == ")":
            yield row
        if sign:
            row = []
        else:
            row.append(words.replace("''", "'") if bare is None else "" if bare.upper() == "NULL" else bare)


def as_csv(text: str, source: Source) -> str | None:
    """None for any other text. `sheet` chooses among several tables."""
    if not re.match(
        r"\s*(--|/\*|(CREATE|INSERT|COPY|SET|BEGIN|PRAGMA|DROP|USE) )", text[:100], re.IGNORECASE
    ):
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
    if source.sheet not in tables and len(tables) > 1:
        raise InputError("which_sheet", file=source.file, sheets=quoted(tables), first=next(iter(tables)))
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(
        tables.get(source.sheet or "") or next(iter(tables.values()))
    )
    return stream.getvalue()
