"""The plain route: JSON records or CSV by column name, answered in kind."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http import tensors
from hydroml_serve.http.exchange import Question, Reply, Request, check_text, json_reply, parse_json
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import GraphTensor, Model, flat_columns
from hydroml_serve.settings import Settings

VERSION_COLUMN = "model_version"
STARTS_AS_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*[{\[]")
TITLE = re.compile(r"(.*?) ?[\[(]([^\[\]()]*)[\])]")
NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
Outputs = dict[str, np.ndarray]


def read(request: Request, model: Model, settings: Settings) -> Question:
    """The content decides, since curl and PowerShell label a body as a form unless they are told not to."""
    kind = request.headers.get(b"content-type", b"").lower()
    is_json = b"csv" not in kind and (b"json" in kind or STARTS_AS_JSON.match(request.body[:200]))
    question = (_read_json if is_json else _read_csv)(request.body, model, settings)
    tensors.check_together(model, question.feed)
    return question


def _plain(text: str) -> str:
    return re.sub(r"[\s^]", "", text).replace("³", "3").replace("²", "2")


def _titles(model: Model, present: Collection[str]) -> dict[str, str]:
    """The caller's title for each input: the model's name, or the study's header if its unit is the same."""
    cards = {name: PortCard(name) for name in model.inputs} | {port.name: port for port in model.card.inputs}
    headers = {
        name: card.column
        for name, card in cards.items()
        if card.column and card.column_unit in (None, card.unit)
    }
    required = [name for name, port in model.inputs.items() if not port.optional]
    # The whole set decides, since one input's header may be another's name.
    for naming in (
        {name: name for name in model.inputs},
        {name: headers.get(name, name) for name in model.inputs},
    ):
        if all(naming[name] in present for name in required):
            loose = {n: _loosely(model.inputs[n], cards[n], n, present) for n in naming if n not in required}
            return {n: title for n, title in (naming | loose).items() if title}
    found = {
        name: _loosely(port, cards[name], headers.get(name, name), present)
        for name, port in model.inputs.items()
    }
    for name in required:
        if not found[name] or list(found.values()).count(found[name]) > 1:
            raise tensors.refusal(model.inputs[name], f"no column has that name; there are {listed(present)}")
    return {name: title for name, title in found.items() if title}


def _loosely(port: GraphTensor, card: PortCard, header: str, present: Collection[str]) -> str | None:
    """In another case, or with a unit in brackets, which must be the model's."""
    names, found = {port.name.casefold(), header.casefold()}, []
    for title in present:
        parts = TITLE.fullmatch(title[:200])
        if title.casefold() in names:
            found.append(title)
        elif parts and parts[1].casefold() in names:
            unit = card.unit
            if unit and _plain(parts[2]) not in (_plain(unit), "-" * (unit == "1")):
                raise tensors.refusal(port, f"it is in {shown(parts[2])}; convert it to {shown(unit)}")
            found.append(title)
    if len(found) > 1:
        raise tensors.refusal(port, f"it could be any of the columns {listed(found)}")
    return found[0] if found else None


def _column(port: GraphTensor, values: list[Any], settings: Settings) -> np.ndarray:
    shape = tensors.shape_of(values)
    if len(shape) == 1 and (not values or port.shape[1:] == (1,)):
        shape += [abs(size) for size in port.shape[1:]]
    elif len(shape) > 1 and len(port.shape) == 1:
        raise tensors.refusal(port, "each record holds one value of it, not a list")
    count = tensors.check_shape(port, shape, settings.max_rows)
    return tensors.from_json(port, values, shape, count, port.dtype.kind)


def _read_json(body: memoryview, model: Model, settings: Settings) -> Question:
    given = parse_json(body, settings)
    form = "list"
    if type(given) is dict and type(given.get("records")) is list and "records" not in model.inputs:
        form, given = "records", given["records"]
    if type(given) is dict:
        titles = _titles(model, given)
        is_column = {
            n: len(tensors.shape_of(given[t])) >= len(model.inputs[n].shape) for n, t in titles.items()
        }
        form = "columns" if all(is_column.values()) else "record"
        columns = {
            name: given[title] if form == "columns" else [given[title]] for name, title in titles.items()
        }
    elif type(given) is list and set(map(type, given)) <= {dict}:
        titles = _titles(model, {key for record in given for key in record} if given else model.inputs)
        columns = {name: [record.get(title) for record in given] for name, title in titles.items()}
    else:
        raise Refusal("the JSON must be a record, a list of records, or an object of columns")
    feed = {name: _column(model.inputs[name], values, settings) for name, values in columns.items()}
    return Question(feed, partial(_write_json, form))


def _check_rows(outputs: Outputs) -> None:
    if len({values.shape[:1] for values in outputs.values()}) > 1 or not next(iter(outputs.values())).ndim:
        raise Refusal("this model's outputs do not form rows; call /v2/models/NAME/infer")


def _write_json(form: str, outputs: Outputs, name: str, version: str) -> Reply:
    _check_rows(outputs)
    columns = {key: values.tolist() for key, values in outputs.items()}
    stamp = {VERSION_COLUMN: version}
    if form == "columns":
        return json_reply(stamp | columns)
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if form == "records":
        return json_reply(stamp | {"records": records})
    stamped = [record | stamp for record in records]
    return json_reply(stamped[0] if form == "record" and stamped else stamped)


def _decoded(body: memoryview) -> str:
    wide = bytes(body[:2]) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    try:
        return str(body, "utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return str(body, "cp1252", "replace")


def _read_csv(body: memoryview, model: Model, settings: Settings) -> Question:
    check_text(body, settings)
    text = _decoded(body).lstrip("\r\n")
    if max(text.count("\n"), text.count("\r")) > settings.max_rows + 2:
        raise Refusal(f"the CSV has more rows than the limit of {settings.max_rows}", 413)
    first = re.sub(r'"[^"]*"', "", text[:100_000].partition("\n")[0])
    # Under a lone title, a comma can only be a decimal mark.
    delimiter = next((sign for sign in "\t;," if sign in first), "")
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter or ";", skipinitialspace=True)
        header = [title.strip() for title in next(reader, [])]
        titles = _titles(model, header)
        for name, title in titles.items():
            if header.count(title) > 1:
                raise tensors.refusal(model.inputs[name], "two columns have that name")
        places = {name: header.index(title) for name, title in titles.items()}
        cells: dict[str, list[str]] = {name: [] for name in titles}
        for row in filter(None, reader):
            if len(row) != len(header):
                raise Refusal(f"line {reader.line_num} has {len(row)} cells, under {len(header)} titles")
            for name, place in places.items():
                cells[name].append(row[place])
    except csv.Error as error:
        raise Refusal(f"the body is not CSV: {error}") from None
    comma = delimiter != "," and any("," in cell for column in cells.values() for cell in column)
    feed = {name: _parsed(model.inputs[name], column, comma, settings) for name, column in cells.items()}
    return Question(feed, partial(_write_csv, delimiter or ",;"[comma], comma))


def _parsed(port: GraphTensor, cells: list[str], comma: bool, settings: Settings) -> np.ndarray:
    if port.dtype.kind in "bO":
        truths = {"true": True, "false": False, "1": True, "0": False} if port.dtype.kind == "b" else {}
        return _column(port, [truths.get(cell.strip().lower(), cell) for cell in cells], settings)
    values = []
    for row, cell in enumerate(cells, 1):
        text = cell.replace(",", ".") if comma else cell
        # Beside decimal commas, a point would separate thousands.
        if (
            len(cell) > 60
            or not NUMBER.fullmatch(text)
            or (comma and "." in cell)
            or abs(float(text)) > 1e308
        ):
            mark = " with a decimal comma" * comma
            raise tensors.refusal(
                port, f"row {row} holds {shown(cell)}, where a finite number{mark} is needed"
            )
        whole = port.dtype.kind != "f" and text.strip().lstrip("+-").isdigit()
        values.append(int(text) if whole else float(text))
    return _column(port, values, settings)


def _guarded(text: str) -> str:
    """A spreadsheet must not take a name for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cells(values: np.ndarray, comma: bool) -> list[str]:
    if values.dtype.kind in "bO":
        return [_guarded(v) if isinstance(v, str) else str(v).lower() for v in values.tolist()]
    return [repr(v).replace(".", ".,"[comma]) if v == v else "" for v in values.tolist()]


def _write_csv(delimiter: str, comma: bool, outputs: Outputs, name: str, version: str) -> Reply:
    _check_rows(outputs)
    columns, stream = flat_columns(outputs), io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerow([*map(_guarded, columns), VERSION_COLUMN])
    for row in zip(*(_cells(values, comma) for values in columns.values()), strict=True):
        writer.writerow([*row, version])
    return Reply(stream.getvalue().encode(), [(b"content-type", b"text/csv; charset=utf-8")])
