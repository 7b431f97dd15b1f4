// The list of events, with its filters, and the forms that acknowledge an event or shelve its indicator.

import { call, download, withQuery } from "./server.js";
import { badge, brief, byId, element, once, outdated, rank, stamp } from "./words.js";

const MOST = 200;
const list = { query: {}, act: null };

// An event that has escalated wants a new acknowledgement.
export const isAcknowledged = (event) => event.acknowledged?.level === event.level;

export function askToSign(heading, withTime, act) {
  list.act = act;
  byId("signing").textContent = heading;
  byId("period").parentElement.hidden = !withTime;
  byId("by").value ||= localStorage.getItem("by") ?? "";
  byId("note").value = byId("unsigned").textContent = "";
  byId("sign").showModal();
}

export const shelve = (unit, indicator, signed) => call(`units/${encodeURIComponent(unit)}/shelve`, { indicator, ...signed });

function actions(event) {
  const what = `${event.indicator} of ${event.unit}`, seen = event.acknowledged;
  const button = (words, withTime, act) => element("button", { onclick: () => askToSign(`${words} ${what}`, withTime, act) }, words);
  const told = seen && `${seen.by}, ${stamp(seen.time)}${isAcknowledged(event) ? "" : `, as ${seen.level}`}${seen.note && `: ${seen.note}`}`;
  return [
    told && element("div", {}, `✓ ${told}`),
    !isAcknowledged(event) && button("Acknowledge", false, ({ by, note }) => call(`events/${event.id}/acknowledge`, { by, note })),
    event.open && !event.shelved && button("Shelve", true, (signed) => shelve(event.unit, event.indicator, signed)),
  ].filter(Boolean);
}

function row(event) {
  const cell = (...children) => element("td", {}, ...children);
  return element(
    "tr", { className: event.open ? "open" : "" },
    cell(badge(event.level)),
    cell(element("a", { href: `#${new URLSearchParams({ unit: event.unit })}` }, event.unit)),
    cell(event.indicator, element("small", {}, event.model ?? ""), event.detail ? element("p", {}, event.detail) : ""),
    cell(stamp(event.start)),
    cell(event.open ? (event.shelved ? "open, shelved" : "open") : stamp(event.end)),
    cell(),
    cell(...actions(event)),
  );
}

export async function updateEvents(units, unit) {
  const names = units.map((each) => each.unit), kept = byId("which").value;
  once("which", names, () => [new Option("All units", ""), ...names.map((name) => new Option(name, name, false, name === kept))]);
  byId("which").hidden = Boolean(unit);
  const state = byId("state").value;
  list.query = { unit: unit?.unit ?? byId("which").value, level: byId("lowest").value, since: byId("since").value, open: state === "open" && "true" };
  // An open event is shown however old it is.
  const [latest, open] = await Promise.all([list.query.open, "true"].map((only) => call(withQuery("events", { ...list.query, open: only, limit: MOST }))));
  const closed = latest.filter((event) => !open.some((other) => other.id === event.id)).reverse();
  const events = [...open.reverse().sort((a, b) => rank(b.level) - rank(a.level)), ...closed].filter((event) => state !== "new" || !isAcknowledged(event));
  // The rows stay while only their peaks move, so that no button is replaced under the pointer.
  once("events", events.map((event) => ({ ...event, peak: 0, end: event.open || event.end })), () => events.map(row));
  events.forEach((event, k) => { byId("events").rows[k].cells[5].textContent = event.peak === null ? "" : brief(event.peak, 3); });
  byId("more").textContent = !events.length ? "No such events." : latest.length === MOST ? `These are of the latest ${MOST}. The download has all.` : "";
}

byId("filters").onchange = outdated;
byId("download").onclick = () => download(withQuery("events", { ...list.query, format: "csv" }), "events.csv").catch((error) => alert(error.message));
byId("cancel").onclick = () => byId("sign").close();
byId("signature").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await list.act({ by: byId("by").value, note: byId("note").value, for: byId("period").value });
    localStorage.setItem("by", byId("by").value);
    byId("sign").close();
    outdated();
  } catch (error) {
    byId("unsigned").textContent = `Not done: ${error.message}`;
  }
};
