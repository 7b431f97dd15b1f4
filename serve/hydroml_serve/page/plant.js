// The plant: every unit with its worst level, and the list of units beside each view.

import { isAcknowledged, updateEvents } from "./events.js";
import { call } from "./server.js";
import { updateUnit } from "./unit.js";
import { badge, byId, element, LEVELS, once, rank, stamp } from "./words.js";

const MOST_ON_A_TILE = 3;
const FEEDS = { http: "HTTP", opcua: "OPC UA", mqtt: "MQTT", sql: "SQL", samples: "Samples" };
const STATES = { connecting: "waiting", stopped: "has stopped", down: "is down", refused: "is refused" };

const live = (unit) => unit.open_events.filter((event) => !event.shelved).sort((a, b) => rank(b.level) - rank(a.level));
const address = (unit) => `#${new URLSearchParams({ unit: unit.unit })}`;

function feedFaults({ feeds }, whole) {
  return Object.entries(feeds).flatMap(([kind, { state, error, tags }]) => [
    state !== "connected" && `${FEEDS[kind]} feed ${STATES[state]}${whole && error ? `: ${error}` : ""}`,
    ...(whole ? Object.entries(tags).map(([name, fault]) => `${FEEDS[kind]} tag ${name}: ${fault}`) : []),
  ]).filter(Boolean);
}

// Only the time of the last sample changes each second, so the rest of a tile stays under the pointer.
function showTiles(units) {
  const lines = (unit) => [
    ...live(unit).slice(0, MOST_ON_A_TILE).map((event) => `${LEVELS[event.level]}: ${event.indicator}${isAcknowledged(event) ? " ✓" : ""}`),
    live(unit).length > MOST_ON_A_TILE && `and ${live(unit).length - MOST_ON_A_TILE} more`,
    ...feedFaults(unit, false),
    unit.shelved.length && `Shelved: ${unit.shelved.map((shelf) => shelf.indicator).join(", ")}`,
  ].filter(Boolean);
  once("tiles", units.map((unit) => [unit.unit, unit.level, lines(unit)]), () => units.map((unit) => element(
    "a", { className: `tile ${unit.level}`, href: address(unit) },
    element("b", {}, unit.unit, badge(unit.level)),
    ...lines(unit).map((line) => element("span", {}, line)),
    element("small"),
  )));
  units.forEach((unit, k) => {
    byId("tiles").children[k].lastChild.textContent = unit.last_sample === null ? "No sample yet" : `Last: ${stamp(unit.last_sample)}`;
  });
}

function showList(plant, units, chosen) {
  const link = (href, name, level, current) => {
    const made = element("a", { href, className: level }, name, element("small", {}, LEVELS[level]));
    if (current) made.setAttribute("aria-current", "true");
    return made;
  };
  once("units", [plant.name, chosen, units.map((unit) => [unit.unit, unit.level])], () => [
    link("#", plant.name, plant.level, chosen === ""),
    ...units.map((unit) => link(address(unit), unit.unit, unit.level, unit.unit === chosen)),
    element("h3", {}, "Models"),
  ]);
}

// `chosen` is a unit's name, empty for the whole plant, or null while a model is on show.
export async function updatePlant(chosen) {
  const [plant, units] = await Promise.all([call("plant"), call("units")]);
  const worstFirst = units.toSorted((a, b) => rank(b.level) - rank(a.level)), { level } = worstFirst[0];
  showList({ ...plant, level }, units, chosen);
  const worst = worstFirst.filter((unit) => unit.level === level).map((unit) => unit.unit);
  const alarm = rank(level) >= rank("no_data") && `${LEVELS[level].toUpperCase()} ${worst.slice(0, 3).join(", ")}${worst.length > 3 ? " …" : ""}`;
  if (chosen === null) return { alarm };

  const unit = units.find((each) => each.unit === chosen);
  const faults = [
    plant.store_fault && `Nothing is recorded: ${plant.store_fault}`,
    ...plant.receivers.filter((each) => each.error).map((each) => `${each.waiting} messages wait for ${each.name}: ${each.error}`),
    chosen && !unit && `The plant has no unit ${chosen}`,
    ...(unit ? feedFaults(unit, true) : []),
  ].filter(Boolean);
  once("troubles", faults, () => faults.map((fault) => element("li", {}, fault)));
  const [draw] = await Promise.all([unit && updateUnit(unit, live(unit)), updateEvents(units, unit)]);
  // A large plant has more tiles than fit on a screen, so there the worst come first.
  if (!unit) showTiles(units.length > 12 ? worstFirst : units);
  byId("tiles").hidden = Boolean(unit);
  byId("unit").hidden = !unit;
  return { alarm, heading: unit ? unit.unit : plant.name, draw };
}
