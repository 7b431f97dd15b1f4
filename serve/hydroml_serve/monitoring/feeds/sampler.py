"""Makes each unit's samples from the latest values of its tags, at its own pace."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Coroutine, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from hydroml_serve.errors import Refusal, listed
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.feeds.link import CONNECTED, Link, Tag
from hydroml_serve.monitoring.plant import PlantMonitor
from hydroml_serve.monitoring.plant_file import PlantFile, UnitEntry
from hydroml_serve.monitoring.samples import Samples
from hydroml_serve.monitoring.unit import SHORTEST_SILENCE, UnitMonitor
from hydroml_serve.monitoring.watch import GAP, Watch
from hydroml_serve.settings import SettingsError

# Seconds for which all of a unit's tags may be quiet on a live link, unless the unit states its `silence`.
LONGEST_QUIET = 60
LINKS = {"opcua": "OpcUaLink", "mqtt": "MqttLink", "sql": "SqlLink"}


def feed_module(plant: PlantFile, kind: str) -> Any:
    try:
        return import_module(f"{__package__}.{kind}")
    except ImportError as error:
        raise SettingsError(
            f"{plant.file}: feeds.{kind} needs the package {error.name}. Install hydroml-serve, or hydroml, "
            "with the extra `feeds`."
        ) from None


def links_of(plant: PlantFile, counts: Mapping[str, Counter[str]]) -> dict[str, Link]:
    links = {}
    for kind, entry in plant.feeds.items():
        tags = {
            name: own
            for name, unit in plant.units.items()
            if (own := [Tag(tag, counts[name]) for tag in unit.tags if tag.feed == kind])
        }
        if tags:
            links[kind] = getattr(feed_module(plant, kind), LINKS[kind])(entry, plant, tags)
    return links


def tag_faults(entry: UnitEntry, watches: Mapping[str, Watch]) -> list[str]:
    """What keeps the unit's tags from serving its models. A model without any tag is fed over HTTP."""
    table, used, faults = PostedTable.from_columns({tag.title: [1.0] for tag in entry.tags}), set[str](), []
    for name, watch in watches.items() if entry.tags else ():
        try:
            values = Samples(table, [0], "UTC").values(watch) if not watch.shapes else ""
            own = {match.field.title for match in table.matches(watch.rule.card, watch.rule.ports, False)}
        except (Refusal, ValueError) as error:
            return [f"for {name}, {str(error).replace('column', 'tag')}"]
        if isinstance(values, str) and own - used:
            faults.append((own, f"{name} finds {values.replace('column', 'tag')}"))
        else:
            used |= own
    found = [text for own, text in faults if own - used]
    if not found and (spare := [tag.name for tag in entry.tags if tag.title not in used]):
        wanted = dict.fromkeys(port.name for watch in watches.values() for port in watch.rule.ports)
        found.append(f"no model reads {listed(spare)}; they read {listed(wanted)}")
    return found


class Sampler:
    def __init__(self, monitor: PlantMonitor) -> None:
        self.monitor, plant = monitor, monitor.plant
        for unit in monitor.units.values():
            if faults := tag_faults(unit.entry, {name: own.watch for name, own in unit.followers.items()}):
                raise SettingsError(f"{plant.file}: units.{unit.name}.tags: {faults[0]}.")
        self.links = links_of(plant, {name: unit.counts for name, unit in monitor.units.items()})
        self.paces: dict[float, list[UnitMonitor]] = {}
        self.settled: set[str] = set()
        for unit in monitor.units.values():
            kinds = {tag.feed for tag in unit.entry.tags}
            if kinds == {"sql"}:
                table: Any = self.links["sql"]
                table.latest[unit.name], table.deliver = partial(getattr, unit, "latest"), self._deliver
            elif kinds and unit.entry.every:
                self.paces.setdefault(unit.entry.every, []).append(unit)

    def jobs(self) -> list[Coroutine[Any, Any, None]]:
        return [*(link.run() for link in self.links.values()), *map(self._keep_pace, self.paces)]

    def described(self, unit: str) -> dict[str, Any]:
        return {kind: link.described(unit) for kind, link in self.links.items() if unit in link.by_unit}

    async def _deliver(
        self, name: str, times: list[float], clock: str, columns: dict[str, list[float]]
    ) -> None:
        await self.monitor.take(
            self.monitor.units[name], Samples(PostedTable.from_columns(columns), times, clock)
        )

    async def _keep_pace(self, every: float) -> None:
        """On round times of the server's clock. A step that is missed is left out, not made up."""
        started, step = time.monotonic(), 0
        while True:
            upcoming = math.floor(time.time() / every) + 1
            step = upcoming + (upcoming == step)  # a sleep may end just before its time
            await asyncio.sleep(step * every - time.time())
            for unit in self.paces[every]:
                self._sample(unit, round(step * every, 6), started)

    def _sample(self, unit: UnitMonitor, at: float, started: float) -> None:
        now, links = time.monotonic(), [link for link in self.links.values() if unit.name in link.by_unit]
        patience = unit.entry.silence or max(GAP * (unit.entry.every or 0), SHORTEST_SILENCE)
        tags = [tag for link in links for tag in link.by_unit[unit.name]]
        values = {tag.entry.title: [tag.current(now)] for tag in tags}
        known = [value == value for (value,) in values.values()]
        # At the start, the tags get some time to come in.
        if all(known) or now - started > patience:
            self.settled.add(unit.name)
        is_quiet = now - _heard(links, tags, now) > (unit.entry.silence or max(patience, LONGEST_QUIET))
        if unit.name not in self.settled or not any(known) or is_quiet:
            return
        samples = Samples(PostedTable.from_columns(values), [at], self.monitor.plant.timezone or "UTC")
        try:
            job = self.monitor.submit(partial(unit.take, samples), unit)
            job.add_done_callback(lambda done: unit.lose(error) if (error := done.exception()) else None)
        except Refusal as error:
            unit.lose(error)


def _heard(links: Sequence[Link], tags: Sequence[Tag], now: float) -> float:
    """When the unit last showed that it lives. A broker or a database may well outlive its source."""
    if any(link.vouches and link.state == CONNECTED for link in links):
        return now
    return max(tag.received or -math.inf for tag in tags)
