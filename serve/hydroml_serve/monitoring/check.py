"""Tries a plant file without starting it: its models, its store, and one reading of each tag."""

import asyncio
import logging
import math
import os
import sqlite3
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hydroml_serve import logs
from hydroml_serve.errors import Refusal
from hydroml_serve.models.repository import Repository
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.feeds.link import CONNECTED, CONNECTING, Link, Tag
from hydroml_serve.monitoring.feeds.sampler import feed_module, links_of, tag_faults
from hydroml_serve.monitoring.plant import Diagnose, observers_of
from hydroml_serve.monitoring.plant_file import PlantFile, read_plant
from hydroml_serve.monitoring.store import check_format, read_only
from hydroml_serve.monitoring.watch import Watch
from hydroml_serve.settings import SettingsError

# Seconds to wait for the tags: three of the slowest unit's steps, within these.
SHORTEST_WAIT, LONGEST_WAIT = 6, 30
# A value this many times beyond the model's range is more likely in another unit than true.
FAR = 30


def check_plant(file: Path, models: Path, diagnose: Diagnose | None = None) -> dict[str, Any]:
    """It writes nothing, and tells no receiver. Raises SettingsError only if the file itself is at fault."""
    plant, faults = read_plant(file), list[str]()
    for name in (logs.log.name, *logs.SILENCED):
        logging.getLogger(name).addHandler(logging.NullHandler())
    watches: dict[str, dict[str, Watch]] = {}
    with tempfile.TemporaryDirectory() as shared:
        repository = Repository(models, Path(shared))
        repository.scan()
        for name, entry in plant.units.items():
            try:
                observers = observers_of(plant, entry, repository, diagnose)
                watches[name] = {key: Watch(own.make_rule(), own.model) for key, own in observers.items()}
                faults += [f"units.{name}.tags: {text}." for text in tag_faults(entry, watches[name])]
            except SettingsError as error:
                faults.append(str(error).removeprefix(f"{file}: "))
    if any(receiver.kind == "mqtt" for receiver in plant.notify):
        feed_module(plant, "mqtt").tls_of(plant.feeds["mqtt"])
    links = links_of(plant, defaultdict(Counter))
    wait = min(max(SHORTEST_WAIT, *(3 * (unit.every or 0) for unit in plant.units.values())), LONGEST_WAIT)
    rows = asyncio.run(_read(links.values(), wait, watches, faults)) if links else []
    faults += [
        f"units.{r['unit']}.tags.{r['tag']}: {r['fault']}." for r in rows if r["fault"] not in (None, "-")
    ]
    units = [
        {"unit": name, "models": ", ".join(watches.get(name, own.models))}
        for name, own in plant.units.items()
    ]
    tags = [{key: value for key, value in row.items() if key != "fault"} for row in rows]
    return {"plant": plant.name, "store": str(plant.store), "units": units, "tags": tags} | {
        "faults": faults + _store_faults(plant)
    }


def _store_faults(plant: PlantFile) -> list[str]:
    if not os.access(plant.store.parent, os.W_OK):
        return [f"store: the folder {plant.store.parent} does not exist, or may not be written to."]
    try:
        if plant.store.exists():
            with closing(read_only(plant.store)) as db:
                check_format(db, plant.store)
    except (SettingsError, sqlite3.Error) as error:
        return [f"store: {error}"]
    return []


async def _read(
    links: Iterable[Link], wait: float, watches: Mapping[str, Mapping[str, Watch]], faults: list[str]
) -> list[dict[str, Any]]:
    def is_done(link: Link) -> bool:
        if link.state != CONNECTED:
            return link.state != CONNECTING
        # After a retained message, a fresh one may still come.
        waiting = (tag for tags in link.tags.values() for tag in tags if tag.received is None)
        return all(tag.fault and link.kind != "mqtt" for tag in waiting)

    tasks, end, rows = [asyncio.create_task(link.run()) for link in links], time.monotonic() + wait, []
    while time.monotonic() < end and not all(map(is_done, links)):
        await asyncio.sleep(0.05)
    for link in links:
        if link.state != CONNECTED:
            faults.append(f"feeds.{link.kind}: {link.state}: {(link.error or 'no answer').rstrip('.')}.")
        for unit, tags in link.by_unit.items():
            for tag in tags:
                row = {"unit": unit, "tag": tag.entry.title, "feed": link.kind, "address": tag.entry.address}
                if known := not math.isnan(tag.value):
                    fault = _implausible(tag, watches.get(unit, {}))
                else:
                    fault = (tag.fault or f"no value came in {wait:g} s") if link.state == CONNECTED else "-"
                rows.append(row | {"value": tag.value if known else None, "fault": fault})
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks, timeout=5)
    return rows


def _implausible(tag: Tag, watches: Mapping[str, Watch]) -> str | None:
    """Only a value that is too large, since a unit at rest has small ones."""
    table = PostedTable.from_columns({tag.entry.title: [tag.value]})
    for rule in (watch.rule for watch in watches.values()):
        try:
            values = table.inputs(rule.card, rule.ports, strict=False)
        except (Refusal, ValueError):
            continue  # told with the unit's tags
        for port in (port for port in rule.ports if port.name in values):
            if np.isnan(value := values[port.name][0]):
                return f"it holds {tag.value:g}, which marks a missing value"
            if port.range and abs(value) > FAR * max(map(abs, port.range)) > 0:
                low, high = port.range
                known = f"{low:g} to {high:g} {port.unit or ''}".strip()
                return f"it reads {value:g}, and the model knows {known}; state the tag's `unit`"
    return None
