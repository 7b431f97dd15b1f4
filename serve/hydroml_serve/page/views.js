// The picture that suits a model: a map, curves, or its answers over time.

import { patience, readable, verdict } from "./answers.js";
import { BAND, BLUE, Chart, COLOURS, extent } from "./chart.js";
import { brief, label } from "./words.js";

const LIMITS = { _alarm: COLOURS.outside, _trip: COLOURS.alarm };
const ZONES = [BLUE, "#8250df", "#1a7f37", "#a0522d", "#57606a"];
const STEPS = { 1: [300], 2: [140, 90] };
// These watch a machine, so their picture is over time however few their inputs are.
const WATCHING = ["instability", "damage", "states"];
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const TRAIL = 300;

export const isPlain = (port) => port.shape.length === 1;
const levels = (rows) => rows.map((row) => verdict(row.outputs).level);

// The outputs that can be chosen for the picture.
export function quantities(card) {
  const numbers = card.outputs.filter((port) => isPlain(port) && !["BOOL", "BYTES"].includes(port.datatype));
  const isCount = (port) => !port.datatype.startsWith("FP");
  return numbers.filter((port) => !/_(low|high)$/.test(port.name)).sort((a, b) => isCount(a) - isCount(b));
}

// The points at which to ask a model of one or two inputs, so that it can be drawn; otherwise null.
export function gridFor(card) {
  const ports = card.inputs.filter((port) => !port.optional);
  if (WATCHING.includes(card.study) || !STEPS[ports.length] || !ports.every((port) => isPlain(port) && port.range)) return null;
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
  const region = card.results?.regions?.find?.((entry) => entry.indicator === name);
  const fixed = card.monitoring?.indicators?.[name];
  const found = [
    [card.study === "instability" && name === "aui" && card.threshold, "alarm from", COLOURS.alarm],
    [card.study === "instability" && name === "aui" && card.release, "ends below", COLOURS.outside],
    [card.study === "states" && name === "novelty" && 1, "alarm above", COLOURS.alarm],
    [card.study === "damage" && name === "adi" && 1, "failure at", COLOURS.alarm],
    [region?.threshold, "avoid above", "#8250df"],
    [fixed?.alarm, "fixed alarm", LIMITS._alarm],
    [fixed?.trip, "fixed trip", LIMITS._trip],
  ];
  return found.filter(([value]) => value).map(([value, words, colour]) => ({ value, words: `${words} ${brief(value, 3)}`, colour }));
}

const valid = (answer, name) => answer[name]?.map((value, k) => (answer.in_domain?.[k] === false ? NaN : value));

// An output with its interval and its limits. `series` gives an output's values along x, if there is such an output.
function drawLines(canvas, card, port, x, xs, series, span = []) {
  const { title, scaled } = readable(port, extent(series(port.name) ?? [])[1]);
  // Resonance is where the two meet.
  const partner = card.study === "resonance" && port.name === "eigenfrequency" ? [["rope_frequency", "#8250df"]] : [];
  const wanted = [[port.name, BLUE], ...Object.entries(LIMITS).map(([end, colour]) => [port.name + end, colour]), ...partner];
  const lines = wanted.filter(([name]) => series(name)).map(([name, colour]) => ({ words: name, colour, ys: series(name).map(scaled) }));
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
    return { words: name, colour: ZONES[k % ZONES.length], field: inside, value: 0.5 };
  });
  const passed = marks(card, port.name).filter(({ value }) => lowest < value && value < highest);
  const outlines = [...zones, ...passed.map((mark) => ({ ...mark, field: values }))];
  const chart = new Chart(canvas, x, y, outlines);
  chart.shade(x.values, y.values, values);
  for (const { field, value, colour } of outlines) chart.contour(x.values, y.values, field, value, colour, 3);
  chart.points(rows.map((row) => row.inputs[x.name]), rows.map((row) => row.inputs[y.name]), levels(rows));
  if (tried) chart.cross(tried.inputs[x.name], tried.inputs[y.name]);
}

function drawCurves(canvas, { card, grid: { x, answer }, rows, tried }, port) {
  const { chart, scaled } = drawLines(canvas, card, port, x, x.values, (name) => valid(answer, name));
  chart.points(rows.map((row) => row.inputs[x.name]), rows.map((row) => scaled(row.outputs[port.name])), levels(rows));
  if (tried) chart.cross(tried.inputs[x.name], scaled(tried.outputs[port.name]));
}

// On round times of the viewer's clock, up to now.
function timeAxis(first, now) {
  const span = Math.max(30, now - first), range = [now - 1.03 * span, now + 0.03 * span];
  const zone = 60 * new Date(1000 * now).getTimezoneOffset();
  const ticks = (count) => {
    const step = TIME_STEPS.find((each) => each * count >= span) ?? 86400 * Math.ceil(span / count / 86400);
    const date = { month: "short", day: "numeric" }, clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    const style = step >= 86400 ? date : span > 86400 ? { ...clock, weekday: "short" } : step < 60 ? { ...clock, second: "2-digit" } : clock;
    const found = [];
    for (let at = Math.ceil((range[0] - zone) / step) * step + zone; at <= range[1]; at += step) {
      found.push([at, new Date(1000 * at).toLocaleString([], style)]);
    }
    return found;
  };
  return { label: "time of the request", range, ticks };
}

function drawTrend(canvas, { card, rows, now }, port) {
  const pause = patience(card, rows);
  // No line crosses a pause in the requests.
  const steps = rows.flatMap((row, k) => (row.time - rows[k - 1]?.time > pause ? [{ time: row.time, outputs: {} }, row] : [row]));
  const series = (name) => (card.outputs.some((each) => each.name === name) ? steps.map((row) => row.outputs[name] ?? NaN) : undefined);
  const times = steps.map((row) => row.time);
  const { chart, scaled } = drawLines(canvas, card, port, timeAxis(times[0] ?? now, now), times, series, port.range ?? (marks(card, port.name).length ? [0] : []));
  chart.points(times, series(port.name).map(scaled), levels(steps), false);
}

// Returns the picture's caption.
export function draw(canvas, view, port) {
  const colours = `${view.card.outputs.some((each) => each.name === "alarm") ? "Red is an alarm. " : ""}Amber rings are out of domain.`;
  if (!view.grid?.answer[port.name]) {
    drawTrend(canvas, view, port);
    const needs = port.needs ? ` It is given only with ${port.needs}.` : "";
    return `${port.name} in the latest answers.${needs} ${colours}`;
  }
  (view.grid.y ? drawMap : drawCurves)(canvas, { ...view, rows: view.rows.slice(-TRAIL) }, port);
  return `${label(port)} where the model is valid, with the latest requested points. ${colours}${view.tried ? " The cross is your trial." : ""}`;
}
