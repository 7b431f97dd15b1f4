// An answer in words: its verdict, its age, and the table of its values.

import { brief, duration, element, label, period } from "./words.js";

// The worst first. An answer that is out of domain says nothing, so it is never shown as calm.
export function verdict({ alarm, in_domain: inside }) {
  if (alarm) return { level: "alarm", words: inside === false ? "Alarm, and out of domain" : "Alarm" };
  if (inside === false) return { level: "outside", words: "Out of domain: do not rely on this answer" };
  return { level: "calm", words: alarm === false ? "No alarm" : inside ? "In domain" : "Answered" };
}

// The seconds without a request after which a feed has stopped.
export function patience(card, rows) {
  const gaps = rows.slice(-21).map((row, k, last) => row.time - last[k - 1]?.time).slice(1).sort((a, b) => a - b);
  return Math.max(10, 3 * (card.hop ?? gaps[gaps.length >> 1] ?? Infinity));
}

export function standing(card, rows, now) {
  const last = rows.at(-1);
  if (!last) return { level: "silent", words: "Nothing answered since the server started" };
  const { level, words } = verdict(last.outputs), age = now - last.time;
  if (age <= patience(card, rows)) return { level, words: `${words} · ${duration(age)} ago` };
  return { level: level === "calm" ? "silent" : level, words: `Nothing answered for ${duration(age)} · the last: ${words}` };
}

function written(port, value, card) {
  if (!Array.isArray(value)) return brief(value);
  const numbers = value.flat(9);
  if (card.study === "states" && port.name === "contributions") {
    const shares = numbers.map((share, k) => [share, card.inputs[k].name]).sort(([a], [b]) => b - a);
    return shares.slice(0, 3).map(([share, name]) => `${name} ${Math.round(100 * share)} %`).join(", ");
  }
  return numbers.length > 8 ? `${numbers.length} values` : numbers.map((each) => brief(each, 3)).join(", ");
}

// Years of life are not to be read in seconds.
export function readable(port, seconds) {
  const [unit, size] = port.unit === "s" && seconds > 7200 ? period(seconds) : [port.unit, 1];
  return { title: label({ ...port, unit }), scaled: (value) => (size === 1 || value === null ? value : value / size) };
}

export function showValues(table, card, side, values) {
  const isEnd = (name) => /_(low|high)$/.test(name) && name.replace(/_[a-z]+$/, "") in values;
  const isState = (name) => side === "outputs" && name === "history" && card.study === "instability";
  const ports = card[side].filter(({ name }) => name in values && !isEnd(name) && !isState(name));
  table.replaceChildren(...ports.map((port) => {
    const { title, scaled } = readable(port, values[port.name]);
    const ends = [`${port.name}_low`, `${port.name}_high`].filter((end) => end in values);
    const idle = card.study === "instability" && ["eti", "time_to_onset"].includes(port.name) && !values.alarm;
    const aside = idle ? "means little: no alarm" : ends.map((end) => brief(scaled(values[end]), 4)).join(" … ");
    const value = element("td", {}, written(port, scaled(values[port.name]), card), " ", element("small", {}, aside));
    return element("tr", {}, element("td", {}, title), value);
  }));
}
