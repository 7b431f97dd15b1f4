"""The plain route: JSON records or CSV by column name, answered in kind."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http import tensors
from hydroml_serve.http.exchange import (
    PackedFeed,
    Question,
    Reply,
    Request,
    check_text,
    json_reply,
    parse_json,
)
from hydroml_serve.models import parts
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import GraphTensor, Model, flat_columns
from hydroml_serve.models.tables import status
from hydroml_serve.models.tables.cells import HEAD_ROWS, as_text
from hydroml_serve.models.tables.delimited import CELLS, NONE
from hydroml_serve.models.tables.faults import TableError
from hydroml_serve.models.tables.matching import Match
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.models.tables.reading import Reading, remembered
from hydroml_serve.monitoring.rule import HISTORY
from hydroml_serve.settings import Settings

VERSION_COLUMN = "model_version"
# A CSV may start with a title such as [Time].
STARTS_AS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\{|\[\s*([-{\[\]"\d]|$))')
# With the value "empty", a row without data gets empty answers. Otherwise it fails the request.
MISSING = b"hydroml-missing"
MEASURED = "_measured"
Outputs = dict[str, np.ndarray]
Writer = Callable[[Outputs, str, str], Reply]


def read(request: Request, model: Model, settings: Settings) -> Question:
    """The content decides, since curl and PowerShell label a body as a form unless they are told not to."""
    kind = request.headers.get(b"content-type", b"").lower()
    is_json = b"csv" not in kind and (b"json" in kind or STARTS_AS_JSON.match(request.body[:200]))
    missing = request.headers.get(MISSING, b"refuse")
    if missing not in (b"empty", b"refuse"):
        raise Refusal('`missing` must be "empty" or "refuse"')
    try:
        question = (_read_json if is_json else _read_csv)(request.body, model, settings, missing == b"empty")
    except TableError as error:
        raise Refusal(str(error)) from None
    if type(question.feed) is not PackedFeed:
        tensors.check_together(model, question.feed)
    return question


def _ports(model: Model) -> list[PortCard]:
    cards = {port.name: port for port in model.card.inputs}
    return [
        replace(cards.get(name) or PortCard(name), optional=port.optional)
        for name, port in model.inputs.items()
    ] + parts.ports(model.card)


def _matches(table: PostedTable, model: Model) -> list[Match]:
    found = table.matches(model.card, _ports(model))
    return found + _measured_outputs(table, model, found)


def _measured_outputs(table: PostedTable, model: Model, found: list[Match]) -> list[Match]:
    """An optional input X_measured is also found under the titles of the output X."""
    left = model.inputs.keys() - {own.port.name for own in found}
    outputs = [port for port in model.card.outputs if port.name + MEASURED in left]
    return [
        replace(own, port=replace(own.port, name=own.port.name + MEASURED))
        for own in (table.matches(model.card, outputs, strict=False) if outputs else ())
    ]


def _is_measured(port: GraphTensor, cells: Sequence[object]) -> bool:
    """Whether it takes one real number in each row."""
    return port.dtype.kind == "f" and not (len(cells) and type(cells[0]) is list)


def _question(
    table: PostedTable, found: list[Match], model: Model, settings: Settings, lenient: bool, write: Writer
) -> Question:
    reading = Reading.of(remembered(model.card), table.marks)
    feed, whole = {}, np.ones(len(table.lines), dtype=bool)
    if strays := parts.strays(model.card, [field.title for field in table.fields]):
        known = listed(port.name for port in parts.ports(model.card))
        raise Refusal(
            f"the column {listed(strays)} belongs to nothing that the model knows; it takes {known}"
        )
    for own in found:
        name, cells = own.port.name, own.field.cells
        port = model.inputs.get(name) or GraphTensor(name, "FP64", np.dtype(float), (-1,), (None,), True)
        if not _is_measured(port, cells):
            values = _column(
                port, [_typed(port, c) for c in cells] if table.delimiter else list(cells), settings
            )
            if own.port.unit and (unit := own.field.unit or own.assumed):
                values = reading.converted(values, unit, own.port.unit, own.field.title).astype(port.dtype)
            feed[port.name] = values
            continue
        numbers = own.values(reading, table.lines)
        if port.optional and port.name.endswith(MEASURED):  # without it, the rest is still answered
            feed[port.name] = numbers.astype(port.dtype)
            continue
        known = np.isfinite(numbers)
        if not lenient and not known.all():
            row = int(known.argmin())
            marked = own.field.bad is not None and own.field.bad[row]
            cause = (
                "is marked as bad" if marked else f"holds {shown(cells[row])}, which is not a measured number"
            )
            cure = 'For empty answers to such rows, send the header "Hydroml-Missing: empty"'
            raise tensors.refusal(port, f"row {row + 1} {cause}. {cure}")
        whole &= known
        feed[port.name] = _column(port, np.where(known, numbers, 0.0).tolist(), settings)
    feed = parts.joined(model.card, feed)
    if whole.all():
        return Question(feed, write)
    tensors.check_together(model, feed)
    return Question({name: values[whole] for name, values in feed.items()}, partial(_with_gaps, write, whole))


def _with_gaps(write: Writer, whole: np.ndarray, outputs: Outputs, name: str, version: str) -> Reply:
    _check_rows(outputs)
    spread = {key: np.full((len(whole), *values.shape[1:]), None, object) for key, values in outputs.items()}
    for key, values in outputs.items():
        if len(values) != whole.sum():
            raise Refusal("this model's outputs do not form rows; call /v2/models/NAME/infer")
        spread[key][whole] = values
    return write(spread, name, version)


def _typed(port: GraphTensor, cell: object) -> object:
    """A cell of CSV, for an input that takes text, truths or whole numbers."""
    text = as_text(cell)
    if port.dtype.kind == "b":
        return {"true": True, "false": False, "1": True, "0": False}.get(text.lower(), cell)
    return int(text) if port.dtype.kind != "O" and re.fullmatch(r"[-+]?[0-9]{1,30}", text) else cell


def _column(port: GraphTensor, values: list[Any], settings: Settings) -> np.ndarray:
    shape = tensors.shape_of(values)
    if len(shape) == 1 and (not values or port.shape[1:] == (1,)):
        shape += [abs(size) for size in port.shape[1:]]
    elif len(shape) > 1 and len(port.shape) == 1:
        raise tensors.refusal(port, "each record holds one value of it, not a list")
    count = tensors.check_shape(port, shape, settings.max_rows)
    return tensors.from_json(port, values, shape, count, port.dtype.kind)


def _json_columns(given: Any, model: Model) -> tuple[str, dict[str, list[Any]]]:
    form = "list"
    if type(given) is dict and type(given.get("records")) is list and "records" not in model.inputs:
        form, given = "records", given["records"]
    if type(given) is list and set(map(type, given)) <= {dict}:
        keys = list(dict.fromkeys(key for record in given for key in record) if given else model.inputs)
        if len(keys) * len(given) > CELLS:
            raise Refusal("the records have too many different keys", 413)
        return form, {title: [record.get(title) for record in given] for title in keys}
    if type(given) is not dict:
        raise Refusal("the JSON must be a record, a list of records, or an object of columns")
    if given and list not in set(map(type, given.values())):
        return "record", {title: [value] for title, value in given.items()}
    if given.keys() <= model.inputs.keys():
        titles = {name: name for name in given}
    else:
        blank = PostedTable.from_columns({title: [] for title in given})
        titles = {own.port.name: own.field.title for own in blank.matches(model.card, _ports(model))}
    ranks = [
        (len(tensors.shape_of(given[t])), len(model.inputs[n].shape) if n in model.inputs else 1)
        for n, t in titles.items()
    ]
    if not ranks or not all(rank >= max(needed, 1) for rank, needed in ranks):
        return "record", {title: [value] for title, value in given.items()}
    if len(counts := {len(given[title]) for title in titles.values()}) > 1:
        raise Refusal(f"the columns {listed(titles.values())} differ in length")
    return "columns", {t: cells for t, cells in given.items() if type(cells) is list and len(cells) in counts}


def _are_plain(columns: dict[str, list[Any]], model: Model) -> bool:
    """Numbers under the model's own names, with no marker among them, need no reading."""
    if columns.keys() - model.inputs.keys() or remembered(model.card).get("missing"):
        return False
    cells = list(chain.from_iterable(columns.values()))
    is_numeric = set(map(type, cells)) <= {int, float}
    return is_numeric and status.MARKERS.isdisjoint(cells) and max(map(abs, cells), default=0) < 1e38


def _read_json(body: memoryview, model: Model, settings: Settings, lenient: bool) -> Question:
    form, columns = _json_columns(parse_json(body, settings), model)
    write = partial(_write_json, form)
    if _are_plain(columns, model):
        feed = tensors.packed(model, tuple(columns), list(columns.values()), settings.max_rows)
        return Question(
            feed or {n: _column(model.inputs[n], cells, settings) for n, cells in columns.items()}, write
        )
    table = PostedTable.from_columns(columns)
    # In JSON, a model's name always has the model's unit, even where the study's header is the same word.
    ports = [replace(p, column_unit=p.unit) if p.column == p.name else p for p in _ports(model)]
    found = table.matches(model.card, ports)
    return _question(table, found + _measured_outputs(table, model, found), model, settings, lenient, write)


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


def _read_csv(body: memoryview, model: Model, settings: Settings, lenient: bool) -> Question:
    check_text(body, settings)
    content = bytes(body)
    if max(content.count(b"\n"), content.count(b"\r")) > settings.max_rows + HEAD_ROWS:
        raise Refusal(f"the CSV has more rows than the limit of {settings.max_rows}", 413)
    table = PostedTable.from_csv(content, [model.card], list(model.inputs))
    if table.shifted and not lenient:
        raise Refusal(f"line {table.shifted[0]} has more or fewer cells than the header")
    found = _matches(table, model)
    comma = table.delimiter != "," and table.marks == {","}
    delimiter = ",;"[comma] if table.delimiter in (NONE, " ") else table.delimiter
    return _question(table, found, model, settings, lenient, partial(_write_csv, model, delimiter, comma))


def _guarded(text: str) -> str:
    """A spreadsheet must not take a name for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cell(value: object, comma: bool) -> str:
    if isinstance(value, str | bool):
        return _guarded(value) if isinstance(value, str) else str(value).lower()
    return repr(value).replace(".", ".,"[comma]) if value is not None and value == value else ""


def _write_csv(model: Model, delimiter: str, comma: bool, outputs: Outputs, name: str, version: str) -> Reply:
    _check_rows(outputs)
    if model.window:  # its history only repeats the inputs, and a CSV cannot send it back
        outputs = {key: values for key, values in outputs.items() if key != HISTORY}
    columns, stream = flat_columns(outputs), io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerow([*map(_guarded, columns), VERSION_COLUMN])
    for row in zip(*([_cell(v, comma) for v in values.tolist()] for values in columns.values()), strict=True):
        writer.writerow([*row, version])
    return Reply(stream.getvalue().encode(), [(b"content-type", b"text/csv; charset=utf-8")])
