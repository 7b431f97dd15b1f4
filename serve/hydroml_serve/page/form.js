// The fields with which a model is tried, and the record that they hold.

import { isPlain } from "./views.js";
import { brief, element, label } from "./words.js";

const PROBES = 200;
// The server keeps no history, and nobody can type one: a trial is a cold start.
const asked = (card) => card.inputs.filter((port) => isPlain(port) || !port.optional);
const planOf = (card, port) => (port.name === "waveform" ? card.plan : undefined);

function hint(card, port) {
  const plan = planOf(card, port);
  if (plan) {
    const columns = plan.channels.map((name, k) => label({ name, unit: plan.units[k] })).join(", ");
    return `CSV of ${plan.samples} rows at ${brief(plan.sample_rate)} Hz with the columns ${columns}; or JSON`;
  }
  if (!isPlain(port)) return `JSON, ${port.shape.slice(1).map((size) => (size < 0 ? "any" : size)).join(" × ")}`;
  return [port.optional && "optional", port.range?.map((end) => brief(end, 4)).join(" … ")].filter(Boolean).join(", ");
}

// Points ever further from the middle of the ranges, which itself is often out of domain. Null unless all are numbers.
export function probes(card) {
  const ports = card.inputs.filter((port) => !port.optional);
  if (!ports.every((port) => isPlain(port) && port.range)) return null;
  return Array.from({ length: PROBES }, (_, k) => Object.fromEntries(ports.map(({ name, range: [low, high] }, axis) => {
    const share = 0.5 + (0.5 * k * Math.sin(k * k * (axis + 1))) / PROBES;
    return [name, +(low + share * (high - low)).toPrecision(4)];
  })));
}

export function fields(card, first) {
  return asked(card).map((port) => {
    const kind = port.datatype === "BYTES" || port.datatype === "BOOL" ? { type: "text" } : { type: "number", step: "any" };
    const value = port.optional || !(port.name in first) ? "" : brief(first[port.name], 6);
    const input = element("input", isPlain(port) ? { ...kind, value } : { type: "file" });
    input.required = !port.optional;
    return element("label", {}, element("span", {}, label(port), " ", element("small", {}, hint(card, port))), input);
  });
}

// One list of samples for each of the plan's channels. No unit is converted, so none but the model's is taken.
function channels(text, plan) {
  const lines = text.trim().split(/\r\n?|\n/), mark = ["\t", ";", ","].find((sign) => lines[0].includes(sign)) ?? ";";
  const [titles, ...rows] = lines.map((line) => line.split(mark).map((cell) => cell.trim().replace(/^"(.*)"$/, "$1")));
  if (rows.length !== plan.samples) throw new Error(`it has ${rows.length} rows under its titles, and the model takes ${plan.samples}`);
  const ragged = rows.findIndex((row) => row.length !== titles.length);
  if (ragged >= 0) throw new Error(`line ${ragged + 2} has ${rows[ragged].length} cells, under ${titles.length} titles`);
  return plan.channels.map((name, k) => {
    const full = label({ name, unit: plan.units[k] }), at = titles.findIndex((title) => title === name || title === full);
    if (at < 0) throw new Error(`it has no column "${full}", but ${titles.slice(0, 20).join(", ")}`);
    return rows.map((row, line) => {
      const value = Number(row[at].replace(",", ".") || NaN);
      if (!Number.isFinite(value)) throw new Error(`line ${line + 2} holds "${row[at]}" for ${name}, where a number is needed`);
      return value;
    });
  });
}

async function valueOf(card, port, { value, files, type }) {
  try {
    if (!files) return type === "number" ? Number(value) : port.datatype === "BYTES" ? value : JSON.parse(value);
    const text = await files[0].text(), plan = planOf(card, port);
    return plan && !/^\s*\[/.test(text) ? channels(text, plan) : JSON.parse(text);
  } catch (error) {
    const cause = error instanceof SyntaxError ? `give ${files ? hint(card, port) : "true or false"}` : error.message;
    throw new Error(`${files?.[0].name ?? port.name}: ${cause}`);
  }
}

export async function record(card, inputs) {
  const given = asked(card).map((port, k) => [port, inputs[k]]).filter(([, input]) => input.value !== "");
  return Object.fromEntries(await Promise.all(given.map(async ([port, input]) => [port.name, await valueOf(card, port, input)])));
}
