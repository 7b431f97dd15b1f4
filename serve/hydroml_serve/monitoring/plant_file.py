"""The plant file: its units, their tags, the feeds, and whom to notify. Every fault names its key."""

import difflib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo

import yaml

from hydroml_serve.errors import listed
from hydroml_serve.monitoring.events import LEVELS, NO_DATA
from hydroml_serve.monitoring.times import duration
from hydroml_serve.settings import SettingsError

DAY = 86400
_LOGIN = "url", "url_from", "url_file", "user", "password_from", "password_file"
FEED_KEYS = {
    "opcua": (*_LOGIN, "certificate", "private_key", "server_certificate", "policy", "application_uri"),
    "mqtt": (*_LOGIN, "ca", "certificate", "private_key"),
    "sql": (*_LOGIN, "table", "schema", "time", "tag", "value", "quality", "good"),
}
SCHEMES = {"opcua": ("opc.tcp",), "mqtt": ("mqtt", "mqtts"), "webhook": ("http", "https")}


class _UniqueKeys(yaml.SafeLoader):
    """Keys stay text, so a unit may be called 01 or NO, and none may come twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f'"{key.value}" comes twice', key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


class Entries:
    """One mapping in the plant file."""

    def __init__(self, given: Any, file: Path, place: str, keys: Collection[str] | None = None) -> None:
        self.file, self.place, self.given = file, place, {} if given is None else given
        if not isinstance(self.given, dict):
            self.fail("", "it must be keys with their values")
        for key in self.given.keys() - (self.given if keys is None else keys):
            if key in ("password", "token"):
                self.fail(key, f"a secret does not belong in this file; use {key}_from or {key}_file")
            near = difflib.get_close_matches(str(key), list(keys or ()), 1)
            self.fail(key, f"there is no such key; {f'is it {near[0]}?' if near else f'use {listed(keys)}'}")

    def fail(self, key: str, cause: str) -> NoReturn:
        place = ".".join(filter(None, [self.place, str(key)]))
        raise SettingsError(
            f"{self.file}: {place and place + ': '}{cause}".rstrip(".?") + ".?"[cause[-1] == "?"]
        )

    def section(self, key: str, keys: Collection[str] | None = None) -> "Entries":
        return Entries(self.given.get(key), self.file, f"{self.place}.{key}".lstrip("."), keys)

    def sections(self, keys: Collection[str]) -> Iterator[tuple[str, "Entries"]]:
        return ((name, self.section(name, keys)) for name in self.given)

    def text(self, key: str) -> str | None:
        value = self.given.get(key)
        if value is not None and (type(value) not in (str, int, float) or value == ""):
            self.fail(key, "it must be text")
        return None if value is None else str(value)

    def required(self, key: str) -> str:
        return self.text(key) or self.fail(key, "it is missing")

    def texts(self, key: str) -> list[str] | None:
        if (value := self.given.get(key)) is None:
            return None
        values = value if isinstance(value, list) else [value]
        if not all(type(own) in (str, int) for own in values):
            self.fail(key, "it must be a list of names")
        return list(dict.fromkeys(map(str, values)))

    def seconds(self, key: str) -> float | None:
        try:
            return duration(self.given[key]) if key in self.given else None
        except ValueError as error:
            self.fail(key, str(error))

    def path(self, key: str) -> Path | None:
        """Of a file that exists, relative to the plant file."""
        if (name := self.text(key)) is None:
            return None
        if not (path := self.file.parent / name).is_file():
            self.fail(key, f"there is no file {path}")
        return path

    def secret(self, key: str) -> str | None:
        """From the variable that KEY_from names, or from the file KEY_file."""
        if variable := self.text(f"{key}_from"):
            return os.environ.get(variable) or self.fail(f"{key}_from", f"the variable {variable} is not set")
        try:
            return path.read_text("utf-8-sig").strip() if (path := self.path(f"{key}_file")) else None
        except (OSError, UnicodeError):
            self.fail(f"{key}_file", "it cannot be read as text")

    def url(self, key: str, schemes: Collection[str]) -> str:
        url = self.secret(key) or self.text(key) or self.fail(key, f"it is missing; give {key} or {key}_from")
        try:
            parts = urlsplit(url)
            parts.port  # noqa: B018 (it raises if the port is no number)
        except ValueError:
            self.fail(key, "it is no valid address")
        if parts.password and url == self.text(key):
            self.fail(key, f"a password does not belong in this file; use {key}_from or password_from")
        if schemes and (parts.scheme not in schemes or not parts.hostname):
            self.fail(
                key, f"it must start with {' or '.join(f'{scheme}://' for scheme in schemes)} and a host"
            )
        return url


@dataclass(frozen=True)
class FeedEntry:
    entries: Entries
    url: str = field(repr=False)
    user: str | None
    password: str | None = field(repr=False)

    def scrubbed(self, text: str) -> str:
        """A library's message, without the secrets that it may quote."""
        for secret in filter(None, [self.url, urlsplit(self.url).password, self.password]):
            text = text.replace(secret, "…")
        return text


@dataclass(frozen=True)
class TagEntry:
    name: str  # the model's name for the quantity, or the study's header
    feed: str
    address: str  # a node, a topic, or a name in the table
    unit: str | None
    field: str | None  # in an MQTT message of JSON
    hold: float | None  # s for which a value stays good without a new one

    @property
    def title(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass(frozen=True)
class UnitEntry:
    name: str
    models: list[str]
    every: float | None
    silence: float | None
    tags: list[TagEntry]
    avoid: list[str] | None
    diagnosis: Path | None  # a waterway's study file


@dataclass(frozen=True)
class Receiver:
    kind: str  # webhook or mqtt
    address: str = field(repr=False)  # a webhook's may hold a secret
    level: str
    token: str | None = field(repr=False)
    ca: Path | None


@dataclass(frozen=True)
class PlantFile:
    file: Path
    name: str
    store: Path
    timezone: str | None
    keep_samples: float
    keep_waveforms: float
    units: Mapping[str, UnitEntry]
    feeds: Mapping[str, FeedEntry]
    notify: list[Receiver]


def _loaded(file: Path) -> Any:
    try:
        return yaml.load(file.read_bytes(), _UniqueKeys)
    except OSError as error:
        raise SettingsError(f"the plant file {file} cannot be read: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        # Not the line itself, which could hold a secret.
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "it is not text")
        raise SettingsError(
            f"{file} is not YAML: {problem}{f', in line {mark.line + 1}' if mark else ''}."
        ) from None


def is_plant_file(file: Path) -> bool:
    if file.suffix.lower() not in (".yaml", ".yml") or not file.is_file():
        return False
    keys = set(re.findall(rb"""(?m)^(?:\xef\xbb\xbf)?["']?(\w+)["']?\s*:""", file.read_bytes()[:1_000_000]))
    return b"study" not in keys and bool(keys & {b"units", b"feeds", b"notify"})


def read_plant(file: Path) -> PlantFile:
    keys = "name", "store", "timezone", "keep_samples", "keep_waveforms", "units", "feeds", "notify"
    top = Entries(_loaded(file), file, "", keys)
    listing = top.section("feeds", FEED_KEYS)
    feeds = {kind: _feed(kind, listing.section(kind, FEED_KEYS[kind])) for kind in listing.given}
    sections = top.section("units").sections(("models", "every", "silence", "tags", "avoid", "diagnosis"))
    units = {name: _unit(name, entries, feeds) for name, entries in sections}
    if not units:
        top.fail("units", "it is missing; name each unit with its models")
    if zone := top.text("timezone"):
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            top.fail("timezone", "there is no such zone; write it like Europe/Oslo")
    if not isinstance(notify := top.given.get("notify") or [], list):
        top.fail("notify", "it must be a list")
    return PlantFile(
        file,
        top.text("name") or file.stem,
        file.parent / (top.text("store") or "events.db"),
        zone,
        top.seconds("keep_samples") or 90 * DAY,
        top.seconds("keep_waveforms") or DAY,
        units,
        feeds,
        [_receiver(own, file, f"notify.{place}", feeds) for place, own in enumerate(notify, 1)],
    )


def _feed(kind: str, entries: Entries) -> FeedEntry:
    url = entries.url("url", SCHEMES.get(kind, ()))
    parts = urlsplit(url)
    user = entries.text("user") or (parts.username and unquote(parts.username))
    return FeedEntry(
        entries, url, user, entries.secret("password") or (parts.password and unquote(parts.password))
    )


def _unit(name: str, entries: Entries, feeds: Collection[str]) -> UnitEntry:
    if not name.isprintable() or "/" in name or name.strip(". ") == "" or len(name) > 100:
        entries.fail("", "a unit's name becomes part of an address: up to 100 characters, without /")
    models, diagnosis = entries.texts("models") or [], entries.path("diagnosis")
    if not models and not diagnosis:
        entries.fail("models", "it is missing; name the models that watch this unit")
    sections = entries.section("tags").sections((*FEED_KEYS, "unit", "field", "hold"))
    tags, every = [_tag(key, own, feeds) for key, own in sections], entries.seconds("every")
    if tags and (every or 0) < 0.01:
        entries.fail("every", "a unit with tags needs the time between its samples, of 10 ms or more")
    return UnitEntry(name, models, every, entries.seconds("silence"), tags, entries.texts("avoid"), diagnosis)


def _tag(name: str, entries: Entries, feeds: Collection[str]) -> TagEntry:
    if len(kinds := [kind for kind in FEED_KEYS if kind in entries.given]) != 1:
        entries.fail("", f"it needs exactly one of {listed(FEED_KEYS)}")
    kind, address = kinds[0], entries.required(kinds[0])
    if kind not in feeds:
        entries.fail(kind, f"there is no feeds.{kind}")
    if kind == "mqtt" and {"+", "#"} & set(address):
        entries.fail(kind, "a tag is one topic, without + or #")
    if kind != "mqtt" and "field" in entries.given:
        entries.fail("field", "only an MQTT message has fields")
    return TagEntry(name, kind, address, entries.text("unit"), entries.text("field"), entries.seconds("hold"))


def _receiver(given: Any, file: Path, place: str, feeds: Collection[str]) -> Receiver:
    keys = "webhook", "webhook_from", "webhook_file", "token_from", "token_file", "ca", "mqtt", "level"
    entries = Entries(given, file, place, keys)
    if (level := entries.text("level") or NO_DATA) not in LEVELS[1:]:
        entries.fail("level", f"it is one of {listed(LEVELS[1:])}")
    if (topic := entries.text("mqtt")) is None:
        url = entries.url("webhook", SCHEMES["webhook"])
        return Receiver("webhook", url, level, entries.secret("token"), entries.path("ca"))
    if entries.given.keys() - {"mqtt", "level"}:
        entries.fail("", "an entry with mqtt takes only level; give a webhook an entry of its own")
    if "mqtt" not in feeds:
        entries.fail("mqtt", "it needs its broker under feeds.mqtt")
    if {"+", "#"} & set(topic):
        entries.fail("mqtt", "it is one topic, without + or #")
    return Receiver("mqtt", topic, level, None, None)
