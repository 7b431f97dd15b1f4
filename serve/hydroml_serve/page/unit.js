// One unit: a quantity over time, measured against expected, with its limits and events.

import { BAND, BLUE, Chart, COLOURS, extent, timeAxis } from "./chart.js";
import { askToSign, shelve } from "./events.js";
import { call, download, PATIENCE_MS, withQuery } from "./server.js";
import { brief, byId, element, label, LEVELS, once, outdated, say, stamp } from "./words.js";

const SHADES = { out_of_domain: "#57606a18", no_data: "#57606a38", warning: "#f2b70538", alarm: "#d1242f28", trip: "#82071e48" };
// `model` and `quantity` are the viewer's choice. Without one, the chart follows the worst event.
const view = { unit: null, model: null, quantity: null, until: null, trend: null, asked: "", due: 0 };

const sensors = (event) => event.indicator.split("+").map((name) => name.trim());
const route = (end) => `units/${encodeURIComponent(view.unit)}/${end}`;

function draw() {
  if (!view.trend || byId("unit").hidden || byId("plant").hidden) return;
  const { name, lines, marks, events, clock, range, step } = view.trend, isCompared = lines.measured && lines.expected;
  // No line crosses a gap.
  const gap = Math.max(5 * (step ?? Infinity), (range[1] - range[0]) / 100);
  const broken = (values) => values.flatMap((value, k) => (lines.time[k] - lines.time[k - 1] > gap ? [NaN, value ?? NaN] : [value ?? NaN]));
  const wanted = [["trip", "trip limit", COLOURS.trip], ["alarm", "alarm limit", COLOURS.alarm], ["expected", isCompared ? "expected" : name, BLUE], ["measured", "measured", COLOURS.calm]];
  const drawn = wanted.filter(([key]) => lines[key]).map(([key, words, colour]) => ({ key, words, colour, ys: broken(lines[key]) }));
  const band = lines.low && lines.high ? [broken(lines.low), broken(lines.high)] : [], times = broken(lines.time);
  const fixed = lines.alarm ? [] : marks.map(({ value, words, level }) => ({ value, words: `${words} ${brief(value, 3)}`, colour: COLOURS[level ?? "alarm"] }));
  // An event of another of this model's sensors belongs to that one's chart.
  const own = events.filter((event) => !isCompared || sensors(event).includes(name) || event.level === "out_of_domain");
  const shades = Object.keys(SHADES).filter((level) => own.some((event) => event.level === level));
  const legend = [
    ...drawn.toReversed(), ...(band.length ? [{ words: "95 % interval", colour: BAND, text: "#57606a" }] : []), ...fixed,
    ...shades.map((level) => ({ words: LEVELS[level], colour: SHADES[level], text: "#57606a" })),
  ];
  const all = [...drawn.flatMap((line) => line.ys), ...band.flat(), ...fixed.map((mark) => mark.value)];
  const zone = clock === "wall" ? "UTC" : clock;
  const x = clock === "count" ? { label: "time", range } : timeAxis(range, clock === "wall" ? "time" : `time (${zone})`, zone);
  const chart = new Chart(byId("trend"), x, { label: label(view.trend), range: extent(all, 0.06) }, legend);
  for (const { seconds, level, open } of own) chart.span(seconds[0], open ? range[1] : seconds[1], SHADES[level]);
  if (band.length) chart.band(times, ...band);
  for (const { value, colour } of fixed) chart.line(range, [value, value], colour, 1.5, [7, 5]);
  for (const { key, ys, colour } of drawn) chart.line(times, ys, colour, key === "measured" ? 1.5 : 1);
  const lead = drawn.at(-1);
  if (lead) chart.lonePoints(times, lead.ys, lead.colour);
  const last = (key) => lines[key]?.at(-1) ?? null, said = drawn.toReversed().filter(({ key }) => last(key) !== null);
  const values = said.map(({ key, words }) => `${words} ${brief(last(key), 3)}`).join(", ");
  byId("reading").textContent = !lines.time.length ? "No samples in this time." : `${label(view.trend)} at the last sample: ${values || "no value"}.`;
}

export async function updateUnit(unit, events) {
  if (view.unit !== unit.unit) Object.assign(view, { unit: unit.unit, model: null, quantity: null, until: null, trend: null });
  const worst = events.find((event) => event.model in unit.models), model = view.model ?? worst?.model ?? Object.keys(unit.models)[0];
  const faulty = events.filter((event) => event.model === model && event.level !== "out_of_domain").flatMap(sensors);
  const asked = withQuery(route("trend"), { model, quantity: view.quantity ?? faulty[0], span: byId("span").value, until: view.until });
  // Months take the server longer to read, and are asked for less often.
  if (asked !== view.asked || performance.now() >= view.due) {
    const start = performance.now();
    view.trend = await call(asked, undefined, PATIENCE_MS.asking);
    Object.assign(view, { asked, due: start + 10 * (performance.now() - start) });
  }
  const words = events.map((event) => `${LEVELS[event.level]}: ${event.indicator}`).join(" · ");
  say("verdict", { level: unit.level, words: words || (unit.last_sample === null ? "No sample yet" : "No open event") });
  const { name, quantities } = view.trend;
  once("source", [unit.models, model], () => Object.entries(unit.models).map(([each, version]) => new Option(`${each}, version ${version}`, each, false, each === model)));
  once("quantity", [quantities, name, faulty], () => quantities.map((each) => new Option(faulty.includes(each) ? `${each} (at fault)` : each, each, false, each === name)));
  once("shelves", unit.shelved, () => unit.shelved.map(({ indicator, until, by, note }) => element(
    "li", {}, `${indicator} is shelved until ${stamp(until)} by ${by}${note && `: ${note}`} `,
    element("button", { onclick: () => askToSign(`Take ${indicator} off the shelf`, false, (signed) => shelve(unit.unit, indicator, { ...signed, for: 0 })) }, "End"),
  )));
  byId("now").disabled = view.until === null;
  return draw;
}

const choose = (choice) => () => { Object.assign(view, choice()); outdated(); };
byId("source").onchange = choose(() => ({ model: byId("source").value, quantity: null }));
byId("quantity").onchange = choose(() => ({ model: byId("source").value, quantity: byId("quantity").value }));
byId("earlier").onclick = choose(() => ({ until: String(view.trend.range[0]) }));
byId("now").onclick = choose(() => ({ until: null }));
byId("span").onchange = outdated;
byId("export").onclick = () => download(route("export"), `${view.unit}.csv`).catch((error) => alert(error.message));
window.addEventListener("resize", draw);
