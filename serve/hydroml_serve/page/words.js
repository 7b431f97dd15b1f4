// Numbers, names and times as the page writes them. Every name goes in as text, never as markup.

const PERIODS = [["days", 86400], ["h", 3600], ["min", 60], ["s", 1]];

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function brief(value, digits = 5) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return value ?? "no value";
  const rounded = +value.toPrecision(digits);
  return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

export const label = (port) => (port.unit && port.unit !== "1" ? `${port.name} [${port.unit}]` : port.name);

// The largest unit of time that fits twice, with its seconds.
export const period = (seconds) => PERIODS.find(([, size]) => seconds >= 2 * size) ?? PERIODS.at(-1);

export function duration(seconds) {
  const [unit, size] = period(seconds);
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

// From the lowest to the highest.
export const LEVELS = { ok: "OK", out_of_domain: "Out of domain", no_data: "No data", warning: "Warning", alarm: "Alarm", trip: "Trip" };
export const rank = (level) => Object.keys(LEVELS).indexOf(level);
export const badge = (level) => element("span", { className: `badge ${level}` }, LEVELS[level]);

// A time as the server writes it, without its fraction of a second.
export const stamp = (time) => (typeof time === "string" ? time.replace(/\.\d+/, "").replace("+00:00", " UTC") : String(time));

export const say = (id, { level = "", words = "" } = {}) => Object.assign(byId(id), { className: level, textContent: words });

// Asks the page to fetch its data now.
export const outdated = () => window.dispatchEvent(new Event("outdated"));

// Fills an element anew only when `facts` have changed, so that focus and selection stay.
export function once(id, facts, children) {
  const parent = byId(id), text = JSON.stringify(facts);
  if (parent.facts !== text) Object.assign(parent, { facts: text }).replaceChildren(...children());
}
