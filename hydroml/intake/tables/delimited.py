"""A text file's cells, by the reading that the server shares."""

import re

from hydroml.errors import InputError
from hydroml.intake.spec import Source
from hydroml.intake.tables.sql_dump import as_csv
from hydroml.intake.tables.table import explained, teller
from hydroml.intake.text import decode
from hydroml_serve.models.tables.cells import Sheet
from hydroml_serve.models.tables.delimited import split


def read_delimited(content: bytes, source: Source, wanted: tuple[str, ...]) -> Sheet:
    path = source.file
    text = decode(content, path, source.encoding, wanted, source.usual.get("encoding"))
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[]|%PDF)", text[:200]) and not re.match(
        r".*[,;\t].*\n[-\d]", text[:2000]
    ):
        raise InputError("not_text", file=path)
    text = as_csv(text, source) or text
    with explained(str(path)):
        sheet = split(text, str(path), source.delimiter, wanted, source.usual, teller(str(path), source))
    source.learn(delimiter=sheet.delimiter)
    return sheet
