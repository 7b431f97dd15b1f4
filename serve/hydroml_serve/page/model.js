// A model's own page: its latest answers, their picture, and a form to try it.

import { showValues, standing, verdict } from "./answers.js";
import { fields, probes, record } from "./form.js";
import { call, clock, PATIENCE_MS } from "./server.js";
import { draw, gridFor, quantities } from "./views.js";
import { brief, byId, element, label, once, say } from "./words.js";

const KEPT_ROWS = 3600;
const view = { name: null, card: null, grid: null, rows: [], refusal: null, tried: null };

const route = (name, end) => `models/${encodeURIComponent(name)}/${end}`;
const predict = (card, body) => call(route(card.name, `versions/${card.version}/predict`), body, PATIENCE_MS.asking);

function showTrial(tried, refusal = "") {
  view.tried = tried;
  const said = tried && verdict(view.card, tried.outputs);
  say("judged", said ? { ...said, words: `Trial · ${said.words} · version ${tried.outputs.model_version}` } : { level: "refused", words: refusal });
  showValues(byId("answer"), view.card, "outputs", tried?.outputs ?? {});
}

async function ask(event) {
  event.preventDefault();
  const card = view.card;
  try {
    const inputs = await record(card, byId("fields").querySelectorAll("input")), [outputs] = await predict(card, [inputs]);
    if (view.card === card) showTrial({ inputs, outputs });
  } catch (error) {
    if (view.card === card) showTrial(null, error.message);
  }
  redrawModel();
  byId("answer").scrollIntoView({ block: "nearest" });
}

// Returns the model on show: the one `named`, none for null, and else the last one or the first.
export function showModels(index, named) {
  const names = [...new Set(index.map((row) => row.name))];
  // The address names the model, so that a screen comes back to it. No other takes its place unasked.
  view.name = named === undefined ? view.name ?? names[0] ?? null : named;
  once("models", [index, view.name], () => names.map((name) => {
    const rows = index.filter((row) => row.name === name), champion = rows.find((row) => row.champion);
    const health = !champion ? "down" : rows.some((row) => row.reason) ? "faulty" : "ready";
    const words = champion ? `version ${champion.version}, ${health === "ready" ? "ready" : "with a fault"}` : "not in service";
    const button = element("button", { className: health }, name, element("small", {}, words));
    if (name === view.name) button.setAttribute("aria-current", "true");
    button.onclick = () => { location.hash = new URLSearchParams({ model: name }); };
    return button;
  }));
  return view.name;
}

async function fetchModel(name) {
  const card = await call(route(name, "card")), grid = gridFor(card), points = probes(card);
  // A server with a low limit of rows refuses these, and the model still shows its answers.
  const preview = (body) => body && predict(card, body).catch((error) => ([400, 413].includes(error.status) ? null : Promise.reject(error)));
  const [answer, probed] = await Promise.all([grid?.columns, points].map(preview));
  const calm = probed?.findIndex((outputs) => verdict(card, outputs).level === "calm") ?? 0;
  return { card, grid: answer && { ...grid, answer }, first: points?.[Math.max(calm, 0)] };
}

// Through a promotion, what was chosen and typed stays.
function showModel({ card, grid, first }, recent) {
  const old = view.card?.name === card.name ? view.card : null, chosen = old && byId("shown").value;
  const form = (each) => JSON.stringify(each?.inputs.map(({ name, unit, shape, optional }) => [name, unit, shape, optional]));
  const typed = form(old) === form(card) ? byId("fields").querySelectorAll("input") : [];
  Object.assign(view, { card, grid, rows: typed.length ? view.rows : [] });
  byId("shown").replaceChildren(...quantities(card).map((port) => new Option(label(port), port.name, false, port.name === chosen)));
  byId("fields").replaceChildren(...fields(card, { ...first, ...recent.at(-1)?.inputs }));
  typed.forEach((input, k) => byId("fields").children[k].lastChild.replaceWith(input));
  if (!old) byId("question").open = card.inputs.length <= 4;
  showTrial(null);
}

export function redrawModel() {
  if (!view.card || byId("panels").hidden || byId("model").hidden) return;
  const { card, rows } = view, last = rows.at(-1), now = Math.max(Date.now() / 1000 + clock.lead, last?.time ?? 0);
  const port = quantities(card).find((each) => each.name === byId("shown").value);
  if (!document.body.classList.contains("stale")) say("standing", standing(card, rows, view.refusal, now));
  byId("asked").textContent = last ? `${new Date(1000 * last.time).toLocaleString([], { hourCycle: "h23" })}, by version ${last.version}${last.worst ? `: row ${last.worst.row}, the worst of its request` : ""}` : "None yet";
  showValues(byId("latest"), card, "outputs", (last?.worst ?? last)?.outputs ?? {});
  // What was measured stands above what was expected.
  const sent = (last?.worst ?? last)?.inputs ?? {};
  const measured = card.outputs.filter(({ name }) => `${name}_measured` in sent);
  byId("latest").prepend(...measured.map((own) => element("tr", {}, element("td", {}, `measured ${label(own)}`), element("td", {}, brief(sent[`${own.name}_measured`])))));
  showValues(byId("given"), card, "inputs", sent);
  byId("question").hidden = !byId("given").rows.length;
  byId("chart").hidden = byId("choice").hidden = !port;
  byId("caption").textContent = port ? draw(byId("chart"), { ...view, now }, port) : "";
}

export async function updateModel(index) {
  const name = view.name, rows = index.filter((row) => row.name === name), champion = rows.find((row) => row.champion);
  if (champion) {
    const known = !document.body.classList.contains("stale") && view.card?.name === name && view.card.version === champion.version;
    const model = known ? null : await fetchModel(name);
    view.refusal = await call(route(name, "refusal"));
    const recent = await call(route(name, "recent"));
    if (model) showModel(model, recent);
    // The server keeps only the latest, so a page that stays open reaches further back.
    view.rows = [...view.rows.filter((row) => !(row.time >= recent[0]?.time)), ...recent].slice(-KEPT_ROWS);
  } else {
    say("standing", { level: "alarm", words: rows.length ? "Not in service" : "The server has no such model" });
  }
  const card = champion ? view.card : {}, score = card.metrics?.[card.metric];
  const facts = [card.study, card.winner, score !== undefined && `${card.metric} ${brief(score, 3)}`];
  const versions = rows.slice(0, 12).map((row) => row.version + (row.champion ? " (in service)" : ""));
  byId("about").textContent = [...facts, rows.length && `versions: ${versions.join(", ")}`].filter(Boolean).join(" · ");
  byId("faults").replaceChildren(...rows.filter((row) => row.reason).map((row) => element("li", {}, `Version ${row.version}: ${row.reason}`)));
  byId("panels").hidden = !champion;
}

byId("try").onsubmit = ask;
byId("shown").onchange = redrawModel;
window.addEventListener("resize", redrawModel);
