// An answer in words: its verdict, its age, and the table of its values.

import { brief, duration, element, label, period } from "./words.js";

// The worst first. An answer that is out of domain says nothing, so it is never shown as calm.
export function verdict({ page }, outputs) {
  const { alarm, trip, in_domain: inside } = outputs, also = inside === false ? ", and out of domain" : "";
  if (alarm || trip) return { level: "alarm", words: (trip ? "Trip" : "Alarm") + also };
  const passed = page.marks.filter(({ output, value, level, below, anywhere }) => {
    const given = outputs[output] ?? NaN;
    return level && (anywhere || inside !== false) && (below ? given < value : given > value);
  });
  const mark = passed.find(({ level }) => level === "alarm") ?? passed[0];
  if (mark) return { level: mark.level, words: mark.means + also };
  if (inside === false) return { level: "outside", words: "Out of domain: do not rely on this answer" };
  if (alarm === undefined && page.measured.length) return { level: "calm", words: "Expected values only: no measurement was judged" };
  return { level: "calm", words: alarm === false ? "No alarm" : inside ? "In domain" : "Answered" };
}

// The seconds without a request after which a feed has stopped.
export function patience(card, rows) {
  const gaps = rows.slice(-21).map((row, k, last) => row.time - last[k - 1]?.time).slice(1).sort((a, b) => a - b);
  return Math.max(10, 3 * (card.hop ?? gaps[gaps.length >> 1] ?? Infinity));
}

export function standing(card, rows, refusal, now) {
  const last = rows.at(-1), pause = patience(card, rows);
  const { level, words } = last ? verdict(card, (last.worst ?? last).outputs) : {};
  if (refusal && refusal.time > (last?.time ?? 0) && level !== "alarm") {
    return { level: "refusing", words: `Requests are refused, the last ${duration(now - refusal.time)} ago: ${refusal.error}` };
  }
  if (!last) return { level: "silent", words: "Nothing answered since the server started" };
  const age = now - last.time, where = last.worst ? ` in row ${last.worst.row} of the request` : "";
  if (age <= pause) return { level, words: `${words}${where} · ${duration(age)} ago` };
  return { level: level === "calm" ? "silent" : level, words: `Nothing answered for ${duration(age)} · the last: ${words}${where}` };
}

// An output that is also measured on the machine is what the model expects, not what was measured.
export const named = (card, port) => (card.page.measured.includes(port.name) ? { ...port, name: `expected ${port.name}` } : port);

function written(port, value, card) {
  if (!Array.isArray(value)) return brief(value);
  const numbers = value.flat(9);
  if (port.name === "contributions") {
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
  const isState = (name) => side === "outputs" && name === "history";
  const ports = card[side].filter(({ name }) => name in values && !isEnd(name) && !isState(name));
  table.replaceChildren(...ports.map((port) => {
    const { title, scaled } = readable(side === "outputs" ? named(card, port) : port, values[port.name]);
    const ends = [`${port.name}_low`, `${port.name}_high`].filter((end) => end in values);
    const idle = ["eti", "time_to_onset"].includes(port.name) && !values.alarm;
    const aside = idle ? "means little: no alarm" : ends.map((end) => brief(scaled(values[end]), 4)).join(" … ");
    const value = element("td", {}, written(port, scaled(values[port.name]), card), " ", element("small", {}, aside));
    return element("tr", {}, element("td", {}, title), value);
  }));
}
