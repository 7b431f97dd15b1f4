// The picture that suits a model: a map, curves, or its answers over time.

import { named, patience, readable, verdict } from "./answers.js";
import { BAND, BLUE, Chart, COLOURS, extent, timeAxis } from "./chart.js";
import { brief, label } from "./words.js";

const LIMITS = { _alarm: COLOURS.alarm, _trip: COLOURS.trip };
const ZONES = [BLUE, "#8250df", "#57606a"];
const STEPS = { 1: [300], 2: [140, 90] };
const TRAIL = 300;

export const isPlain = (port) => port.shape.length === 1;
const levels = (card, rows) => rows.map((row) => verdict(card, row.outputs).level);
// The measured value, where the request had one.
const dot = (row, name) => row.inputs?.[`${name}_measured`] ?? row.outputs[name];

// The outputs that can be chosen for the picture.
export function quantities(card) {
  const numbers = card.outputs.filter((port) => isPlain(port) && !["BOOL", "BYTES"].includes(port.datatype));
  const isCount = (port) => !port.datatype.startsWith("FP");
  return numbers.filter((port) => !/_(low|high|verdict)$/.test(port.name)).sort((a, b) => isCount(a) - isCount(b));
}

// The points at which to ask a model of one or two inputs, so that it can be drawn; otherwise null.
export function gridFor(card) {
  const ports = card.inputs.filter((port) => !port.optional);
  if (card.page.over_time || !STEPS[ports.length] || !ports.every((port) => isPlain(port) && port.range)) return null;
  const axes = ports.map((port, k) => {
    const [low, high] = extent(port.range, 0.04), count = STEPS[ports.length][k];
    const values = Array.from({ length: count }, (_, step) => low + ((high - low) * (step + 0.5)) / count);
    return { name: port.name, label: label(port), range: [low, high], values };
  });
  const [x, y] = axes;
  const columns = y
    ? { [x.name]: y.values.flatMap(() => x.values), [y.name]: y.values.flatMap((value) => x.values.map(() => value)) }
    : { [x.name]: x.values };
  return { x, y, columns };
}

// The fixed values of an output that mean something, each with its words and colour.
function marks(card, name) {
  const own = card.page.marks.filter((mark) => mark.output === name);
  return own.map((mark) => ({ ...mark, words: `${mark.words} ${brief(mark.value, 3)}`, colour: COLOURS[mark.level ?? "alarm"] }));
}

const valid = (answer, name) => answer[name]?.map((value, k) => (answer.in_domain?.[k] === false ? NaN : value));

// An output with its interval and its limits. `series` gives an output's values along x, if there is such an output.
function drawLines(canvas, card, port, x, xs, series, span = []) {
  const { title, scaled } = readable(port, extent(series(port.name) ?? [])[1]);
  // Resonance is where the two meet.
  const partner = port.name === "eigenfrequency" ? [["rope_frequency", "#8250df"]] : [];
  const wanted = [[port.name, BLUE], ...Object.entries(LIMITS).map(([end, colour]) => [port.name + end, colour]), ...partner];
  const lines = wanted.filter(([name]) => series(name)).map(([name, colour]) => ({ words: named(card, { name }).name, colour, ys: series(name).map(scaled) }));
  const band = ["_low", "_high"].map((end) => series(port.name + end)?.map(scaled)).filter(Boolean), fixed = marks(card, port.name);
  const all = [...lines.flatMap((line) => line.ys), ...band.flat(), ...fixed.map((mark) => mark.value), ...span.map(scaled)];
  const legend = [...lines, ...(band.length === 2 ? [{ words: "95 % interval", colour: BAND, text: "#57606a" }] : []), ...fixed];
  const chart = new Chart(canvas, x, { label: title, range: extent(all, 0.06) }, legend);
  if (band.length === 2) chart.band(xs, ...band);
  for (const { value, colour } of fixed) chart.line(x.range, [value, value], colour, 1.5, [7, 5]);
  for (const { ys, colour } of lines) chart.line(xs, ys, colour);
  return { chart, scaled };
}

function drawMap(canvas, { card, grid: { x, y, answer }, rows, tried }, port) {
  const values = valid(answer, port.name), [lowest, highest] = extent(values);
  const zones = Object.keys(answer).filter((name) => name.startsWith("zone_")).map((name, k) => {
    const inside = answer[name].map((value, at) => Number(value && answer.in_domain?.[at] !== false));
    const avoided = marks(card, name).length > 0;
    return { words: avoided ? `${name}, to avoid` : name, colour: avoided ? COLOURS.warning : ZONES[k % ZONES.length], field: inside, value: 0.5 };
  });
  const passed = marks(card, port.name).filter(({ value }) => lowest < value && value < highest);
  const outlines = [...zones, ...passed.map((mark) => ({ ...mark, field: values }))];
  const chart = new Chart(canvas, x, y, outlines);
  chart.shade(x.values, y.values, values);
  // Whichever output is shown, all that is to be avoided is tinted.
  const inside = values.map((value, at) => Number.isFinite(value) && verdict(card, Object.fromEntries(card.page.marks.map(({ output }) => [output, answer[output]?.[at]]))).level !== "calm");
  chart.tint(x.values, y.values, inside);
  for (const { field, value, colour } of outlines) chart.contour(x.values, y.values, field, value, colour, 3);
  chart.points(rows.map((row) => row.inputs[x.name]), rows.map((row) => row.inputs[y.name]), levels(card, rows));
  if (tried) chart.cross(tried.inputs[x.name], tried.inputs[y.name]);
}

function drawCurves(canvas, { card, grid: { x, answer }, rows, tried }, port) {
  const { chart, scaled } = drawLines(canvas, card, port, x, x.values, (name) => valid(answer, name), rows.map((row) => dot(row, port.name)));
  chart.points(rows.map((row) => row.inputs[x.name]), rows.map((row) => scaled(dot(row, port.name))), levels(card, rows));
  if (tried) chart.cross(tried.inputs[x.name], scaled(tried.outputs[port.name]));
}

function drawTrend(canvas, { card, rows, now }, port) {
  const pause = patience(card, rows);
  // No line crosses a pause in the requests.
  const steps = rows.flatMap((row, k) => (row.time - rows[k - 1]?.time > pause ? [{ time: row.time, outputs: {} }, row] : [row]));
  const series = (name) => (card.outputs.some((each) => each.name === name) ? steps.map((row) => row.outputs[name] ?? NaN) : undefined);
  const times = steps.map((row) => row.time);
  const span = Math.max(30, now - (times[0] ?? now)), axis = timeAxis([now - 1.03 * span, now + 0.03 * span], "time of the request");
  const dots = steps.map((row) => dot(row, port.name) ?? NaN), ends = port.range ?? (marks(card, port.name).length ? [0] : []);
  const { chart, scaled } = drawLines(canvas, card, port, axis, times, series, [...ends, ...dots]);
  chart.points(times, dots.map(scaled), levels(card, steps), false);
}

// Returns the picture's caption.
export function draw(canvas, given, port) {
  const view = { ...given, rows: given.rows.map((row) => ({ ...row, ...row.worst })) };
  const colours = `${view.card.outputs.some((each) => each.name === "alarm") ? "Red is an alarm. " : ""}${view.card.page.marks.some((mark) => mark.level) ? "Orange is a warning, or a place to avoid. " : ""}Amber rings are out of domain.`;
  if (!view.grid?.answer[port.name]) {
    drawTrend(canvas, view, port);
    const needs = port.needs ? ` It is given only with ${port.needs}.` : "";
    return `${port.name} in the latest answers.${needs} ${colours}`;
  }
  (view.grid.y ? drawMap : drawCurves)(canvas, { ...view, rows: view.rows.slice(-TRAIL) }, port);
  return `${label(named(view.card, port))} where the model is valid, with the latest requested points. ${colours}${view.tried ? " The cross is your trial." : ""}`;
}
