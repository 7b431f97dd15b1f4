"""The routes of a server with a plant file."""

import asyncio
import csv
import io
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http import plant_openapi as docs
from hydroml_serve.http.exchange import Reply, Request, check_text, json_reply, parse_json
from hydroml_serve.http.inference import SMALL, Answerer
from hydroml_serve.http.records import STARTS_AS_JSON
from hydroml_serve.http.route import Route
from hydroml_serve.models.tables.delimited import CELLS
from hydroml_serve.models.tables.faults import TableError
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring import history
from hydroml_serve.monitoring.event_list import find_events
from hydroml_serve.monitoring.events import LEVELS
from hydroml_serve.monitoring.live import LivePlant
from hydroml_serve.monitoring.samples import TIME_TITLES, Samples
from hydroml_serve.monitoring.times import duration, read_time
from hydroml_serve.monitoring.unit import FATES, Follower, UnitMonitor

LONGEST_SHELF = 365 * 86400
TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


class PlantRoutes:
    def __init__(self, plant: LivePlant, answerer: Answerer) -> None:
        self.plant, self.monitor, self.answerer, self.settings = (
            plant,
            plant.monitor,
            answerer,
            answerer.settings,
        )
        self.table = {
            "/plant": Route("GET", self.state, doc=docs.PLANT),
            "/units": Route("GET", self.units, doc=docs.UNITS),
            "/units/{unit}/samples": Route("POST", self.samples, doc=docs.SAMPLES, refused=self.refused),
            "/units/{unit}/trend": Route("GET", self.trend, doc=docs.TREND),
            "/units/{unit}/export": Route("GET", self.export, doc=docs.EXPORT),
            "/units/{unit}/shelve": Route("POST", self.shelve, doc=docs.SHELVE),
            "/events": Route("GET", self.events, doc=docs.EVENTS),
            "/events/{id}/acknowledge": Route("POST", self.acknowledge, doc=docs.ACKNOWLEDGE),
        }

    async def state(self, request: Request) -> Reply:
        return json_reply(await asyncio.to_thread(self.plant.state))

    async def units(self, request: Request) -> Reply:
        return json_reply(await asyncio.to_thread(self.plant.units))

    def refused(self, name: str, refusal: Refusal) -> None:
        if unit := self.monitor.units.get(name):
            unit.refusal = str(refusal).encode(errors="replace").decode()[:300]
            unit.counts["refused"] += 1

    async def samples(self, request: Request) -> Reply:
        _check_site(request)
        unit = self.monitor.unit(request.name)
        if len(request.body) > SMALL or b"content-encoding" in request.headers:
            samples = await self.answerer.aside(self.answerer.heavy, self._read, request, unit)
        else:
            samples = self._read(request, unit)
        # Read here, so that a table at fault is refused whole.
        found = unit.readable(samples) if len(samples.times) else {}
        counts = await self.monitor.take(unit, samples)
        skipped = {name: cause for name, cause in found.items() if isinstance(cause, str)}
        return json_reply({"unit": unit.name} | {fate: counts[fate] for fate in FATES} | {"skipped": skipped})

    def _read(self, request: Request, unit: UnitMonitor) -> Samples:
        if b"content-encoding" in request.headers:
            self.answerer.inflate(request)
        cards = [own.watch.rule.card for own in unit.followers.values()]
        kind = request.headers.get(b"content-type", b"").lower()
        try:
            if b"csv" not in kind and (b"json" in kind or STARTS_AS_JSON.match(request.body[:200])):
                table = _table(parse_json(request.body, self.settings))
            else:
                check_text(request.body, self.settings)
                measured = [port for own in unit.followers.values() for port in own.watch.rule.measured]
                more = [*TIME_TITLES, *(name for port in measured for name in (port.name, port.header))]
                table = PostedTable.from_csv(bytes(request.body), cards, more)
        except TableError as error:
            raise Refusal(str(error)) from None
        if table.shifted:
            raise Refusal(f"line {table.shifted[0]} has more or fewer cells than there are titles")
        if len(table.lines) > self.settings.max_rows:
            raise Refusal(f"there are more rows than the limit of {self.settings.max_rows}", 413)
        if not table.lines:
            return Samples(table, [], "UTC")
        samples = Samples.with_times(table, cards, self.plant.file.timezone, (unit.latest or (None,))[0])
        unit.readable(samples)
        return samples

    def _time(self, query: Mapping[str, str], key: str) -> float | None:
        """A plus in an address reads as a space, so an offset may have lost it."""
        if (text := query.get(key)) is None:
            return None
        try:
            mended = f"{text[:-6]}+{text[-5:]}" if len(text) > 21 and text[-6] == " " else text
            return read_time(mended, self.plant.file.timezone)[0]
        except ValueError as error:
            raise Refusal(f"{key} is {shown(text)}: {error}") from None

    async def events(self, request: Request) -> Reply:
        query = _query(request, docs.EVENTS.query)
        if "unit" in query:
            self.monitor.unit(query["unit"])
        if not (limit := query.get("limit", "0")).isdecimal() or len(limit) > 9:
            raise Refusal("limit must be a whole number")
        options: dict[str, Any] = {key: self._time(query, key) for key in ("since", "until")}
        options |= {"level": _choice(query, "level", LEVELS), "limit": int(limit) or -1}
        options["is_open"] = TRUTHS.get(_choice(query, "open", list(TRUTHS)) or "")
        as_csv = _choice(query, "format", ["json", "csv"]) == "csv"

        def read() -> Reply:
            with self.monitor.store.reading() as db:
                events = find_events(db, {key: query.get(key) for key in ("unit", "model")}, **options)
            if not as_csv:
                return json_reply(events)
            plain = [key for key in docs.EVENT["properties"] if key != "acknowledged"]
            seen = [event["acknowledged"] or {} for event in events]
            columns = {key: [event[key] for event in events] for key in plain}
            return _csv(
                columns | {f"acknowledged_{k}": [own.get(k) for own in seen] for k in ("by", "time", "note")}
            )

        return await self.answerer.aside(self.answerer.light, read)

    def _signed(self, request: Request, *more: str) -> tuple[dict[str, Any], str, str]:
        _check_site(request)
        given, keys = parse_json(request.body, self.settings), ("by", "note", *more)
        if type(given) is not dict or given.keys() - keys:
            raise Refusal(f"the body must be a JSON object with {listed(keys)}")
        by, note = given.get("by"), "" if given.get("note") is None else given["note"]
        if type(by) is not str or not 0 < len(by.strip()) <= 100:
            raise Refusal('"by" must say who does this, in up to 100 characters')
        if type(note) is not str or len(note) > 2000:
            raise Refusal('"note" must be text of up to 2,000 characters')
        return given, by.strip(), note

    async def acknowledge(self, request: Request) -> Reply:
        if not (request.name.isdecimal() and len(request.name) < 18):
            raise Refusal(f"there is no event {shown(request.name)}", 404)
        _, by, note = self._signed(request)
        job = partial(self.monitor.events.acknowledge, int(request.name), by, note)
        return json_reply(await self.monitor.write(job))

    async def shelve(self, request: Request) -> Reply:
        unit = self.monitor.unit(request.name)
        given, by, note = self._signed(request, "indicator", "for")
        try:
            seconds = 0 if given.get("for") == 0 else duration(given.get("for"))
        except ValueError as error:
            raise Refusal(f'"for": {error}; 0 ends the shelving') from None
        if seconds > LONGEST_SHELF:
            raise Refusal("an indicator can be shelved for a year at most")
        if type(indicator := given.get("indicator")) is not str:
            raise Refusal('"indicator" must be the name that its events have')

        def job() -> list[dict[str, Any]]:
            if seconds and indicator not in (known := unit.indicators()):
                raise Refusal(f"{unit.name} has no indicator {shown(indicator)}; it has {listed(known)}")
            return self.monitor.events.shelve(unit.name, indicator, seconds, by, note)

        return json_reply(await self.monitor.write(job))

    def _followers(self, unit: UnitMonitor, query: Mapping[str, str]) -> list[Follower]:
        if (model := query.get("model")) and model not in unit.followers:
            raise Refusal(f"{unit.name} has no model {shown(model)}; it has {listed(unit.followers)}", 404)
        return [unit.followers[model]] if model else list(unit.followers.values())

    async def trend(self, request: Request) -> Reply:
        unit, query = self.monitor.unit(request.name), _query(request, docs.TREND.query)
        follower, until = self._followers(unit, query)[0], self._time(query, "until")
        try:
            span = duration(query.get("span", "1 d"))
        except ValueError as error:
            raise Refusal(f"span: {error}") from None

        def read() -> Reply:
            with self.monitor.store.reading() as db:
                return json_reply(history.trend(db, unit.name, follower, query.get("quantity"), span, until))

        return await self.answerer.aside(self.answerer.light, read)

    async def export(self, request: Request) -> Reply:
        unit, query = self.monitor.unit(request.name), _query(request, docs.EXPORT.query)
        followers, as_json = self._followers(unit, query), _choice(query, "format", ["csv", "json"]) == "json"
        since, until = self._time(query, "since"), self._time(query, "until")
        ends = -math.inf if since is None else since, math.inf if until is None else until

        def read() -> Reply:
            with self.monitor.store.reading() as db:
                table = history.export(
                    db, unit.name, followers, ends, self.settings.max_rows * len(followers)
                )
            plain = {title: own for title, own in table.items() if not (own and type(own[0]) is list)}
            return json_reply(table) if as_json else _csv(plain)

        return await self.answerer.aside(self.answerer.heavy, read)


def _check_site(request: Request) -> None:
    """On loopback there may be no key, and any page that the operator opens could send a form here."""
    if request.headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
        raise Refusal("a web page from another site may not do this", 403)


def _query(request: Request, keys: Sequence[str]) -> dict[str, str]:
    """A key with no value is as if it were absent."""
    query = dict(parse_qsl(request.query.decode(errors="replace")))
    if unknown := query.keys() - set(keys):
        raise Refusal(f"this route does not take {listed(sorted(unknown))}; it takes {listed(keys)}")
    return query


def _choice(query: Mapping[str, str], key: str, choices: Sequence[str]) -> str | None:
    if key in query and query[key].lower() not in choices:
        raise Refusal(f"{key} must be one of {listed(choices)}")
    return query[key].lower() if key in query else None


def _table(given: Any) -> PostedTable:
    if type(given) is dict and type(given.get("records")) is list:
        given = given["records"]
    if type(given) is dict and given and all(type(column) is list for column in given.values()):
        if len(set(map(len, given.values()))) > 1:
            raise Refusal("the columns differ in length")
        return PostedTable.from_columns(given)
    records = [given] if type(given) is dict else given
    if type(records) is not list or not all(type(record) is dict and record for record in records):
        raise Refusal("the JSON must be a record, a list of records, or an object of columns")
    if len({key for record in records for key in record}) * len(records) > CELLS:
        raise Refusal("the records have too many different keys", 413)
    return PostedTable.from_records(records)


def _cell(value: object) -> object:
    """A spreadsheet must not take a name or a note for a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else str(value).lower() if isinstance(value, bool) else value


def _csv(columns: Mapping[str, Sequence[object]]) -> Reply:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return Reply(stream.getvalue().encode(), [(b"content-type", b"text/csv; charset=utf-8")])
