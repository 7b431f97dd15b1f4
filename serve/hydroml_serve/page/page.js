// Keeps the page in step with the server.

import { showValues, standing, verdict } from "./answers.js";
import { fields, probes, record } from "./form.js";
import { draw, gridFor, quantities } from "./views.js";
import { brief, byId, element, label } from "./words.js";

// A server that hangs must soon show as one that is away. A model may take longer over its answer.
const PATIENCE_MS = { watching: 5000, asking: 60000 };
const KEPT_ROWS = 3600;
const view = { name: null, card: null, grid: null, rows: [], tried: null, listed: "", lead: 0, locked: false, current: false };

async function call(path, body, patience = PATIENCE_MS.watching) {
  // A header holds bytes, and the server's keys are in UTF-8.
  const key = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem("key") ?? ""));
  // The page's own questions count neither as operating points nor as drift.
  const headers = { "X-API-Key": key, "Hydroml-Preview": "1" };
  const options = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const reply = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(patience), ...options });
  // The times of the requests are the server's, and a plant's clocks need not agree. Its header lags by up to 2 s.
  const lead = (Date.parse(reply.headers.get("Date")) - Date.now()) / 1000 + 1;
  if (Math.abs(lead - view.lead) > 3) view.lead = lead;
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(answer.error), { status: reply.status });
  return answer;
}

const route = (name, end) => `models/${encodeURIComponent(name)}/${end}`;
const predict = (card, body) => call(route(card.name, `versions/${card.version}/predict`), body, PATIENCE_MS.asking);
const say = (id, { level = "", words = "" } = {}) => Object.assign(byId(id), { className: level, textContent: words });

function showTrial(tried, refusal = "") {
  view.tried = tried;
  const said = tried && verdict(tried.outputs);
  say("judged", said ? { ...said, words: `Trial · ${said.words}` } : { level: "refused", words: refusal });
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
  redraw();
  byId("answer").scrollIntoView({ block: "nearest" });
}

function showList(index) {
  const names = [...new Set(index.map((row) => row.name))];
  // The address names the model, so that a screen comes back to it. No other takes its place unasked.
  view.name = new URLSearchParams(location.hash.slice(1)).get("model") ?? view.name ?? names[0] ?? null;
  const listed = JSON.stringify([index, view.name]);
  if (listed === view.listed) return;
  view.listed = listed;
  byId("models").replaceChildren(...names.map((name) => {
    const rows = index.filter((row) => row.name === name), champion = rows.find((row) => row.champion);
    const health = !champion ? "down" : rows.some((row) => row.reason) ? "faulty" : "ready";
    const words = champion ? `version ${champion.version}, ${health === "ready" ? "ready" : "with a fault"}` : "not in service";
    const button = element("button", { className: health }, name, element("small", {}, words));
    if (name === view.name) button.setAttribute("aria-current", "true");
    button.onclick = () => { location.hash = new URLSearchParams({ model: name }); };
    return button;
  }));
  byId("models").scrollLeft = (byId("models").querySelector("[aria-current]")?.offsetLeft ?? 0) - 60;
}

async function fetchModel(name) {
  const card = await call(route(name, "card")), grid = gridFor(card), points = probes(card);
  // A server with a low limit of rows refuses these, and the model still shows its answers.
  const preview = (body) => body && predict(card, body).catch((error) => ([400, 413].includes(error.status) ? null : Promise.reject(error)));
  const [answer, probed] = await Promise.all([grid?.columns, points].map(preview));
  const calm = probed?.findIndex((outputs) => verdict(outputs).level === "calm") ?? 0;
  return { card, grid: answer && { ...grid, answer }, first: points?.[Math.max(calm, 0)] };
}

// Through a promotion, what was chosen and typed stays.
function showModel({ card, grid, first }, recent) {
  const old = view.card?.name === card.name ? view.card : null, chosen = old && byId("shown").value;
  const form = (each) => JSON.stringify(each?.inputs.map(({ name, unit, shape, optional }) => [name, unit, shape, optional]));
  const typed = form(old) === form(card) ? byId("fields").querySelectorAll("input") : [];
  Object.assign(view, { card, grid, current: true, rows: typed.length ? view.rows : [] });
  byId("shown").replaceChildren(...quantities(card).map((port) => new Option(label(port), port.name, false, port.name === chosen)));
  byId("fields").replaceChildren(...fields(card, { ...first, ...recent.at(-1)?.inputs }));
  typed.forEach((input, k) => byId("fields").children[k].lastChild.replaceWith(input));
  if (!old) byId("question").open = card.inputs.length <= 4;
  showTrial(null);
}

function redraw() {
  if (!view.card || byId("panels").hidden) return;
  const { card, rows } = view, last = rows.at(-1), now = Math.max(Date.now() / 1000 + view.lead, last?.time ?? 0);
  const port = quantities(card).find((each) => each.name === byId("shown").value);
  if (!document.body.classList.contains("stale")) say("standing", standing(card, rows, now));
  byId("asked").textContent = last ? new Date(1000 * last.time).toLocaleString([], { hourCycle: "h23" }) : "None yet";
  showValues(byId("latest"), card, "outputs", last?.outputs ?? {});
  showValues(byId("given"), card, "inputs", last?.inputs ?? {});
  byId("question").hidden = !byId("given").rows.length;
  byId("chart").hidden = byId("choice").hidden = !port;
  byId("caption").textContent = port ? draw(byId("chart"), { ...view, now }, port) : "";
}

async function update() {
  const index = await call("v2/repository/index", {});
  showList(index);
  const name = view.name, rows = index.filter((row) => row.name === name), champion = rows.find((row) => row.champion);
  if (champion) {
    const known = view.current && view.card.name === name && view.card.version === champion.version;
    const model = known ? null : await fetchModel(name), recent = await call(route(name, "recent"));
    if (view.name !== name) return;
    if (model) showModel(model, recent);
    // The server keeps only the latest, so a page that stays open reaches further back.
    view.rows = [...view.rows.filter((row) => !(row.time >= recent[0]?.time)), ...recent].slice(-KEPT_ROWS);
  } else {
    say("standing", { level: "alarm", words: rows.length ? "Not in service" : "The server has no such model" });
  }
  const card = champion ? view.card : {}, score = card.metrics?.[card.metric];
  const facts = [card.study, card.winner, score !== undefined && `${card.metric} ${brief(score, 3)}`];
  const versions = rows.slice(0, 12).map((row) => row.version + (row.champion ? " (in service)" : ""));
  byId("title").textContent = name;
  document.title = name ? `${name} · hydroml` : "hydroml";
  byId("about").textContent = [...facts, rows.length && `versions: ${versions.join(", ")}`].filter(Boolean).join(" · ");
  byId("faults").replaceChildren(...rows.filter((row) => row.reason).map((row) => element("li", {}, `Version ${row.version}: ${row.reason}`)));
  byId("model").hidden = !name;
  byId("panels").hidden = !champion;
  document.body.classList.remove("stale");
  redraw();
}

async function refresh() {
  let error = null;
  await update().catch((caught) => { error = caught; });
  view.locked = error?.status === 401;
  const keyless = sessionStorage.getItem("key") ? "The server refuses this API key" : "The server wants its API key";
  const trouble = view.locked ? keyless : error?.status ? error.message : "No answer from the server";
  const calm = view.name ? `Updated ${new Date(Date.now() + 1000 * view.lead).toLocaleTimeString([], { hourCycle: "h23" })}` : "No models yet";
  say("status", error ? { level: "bad", words: trouble } : { words: calm });
  byId("login").hidden = !view.locked;
  if (!error) return;
  // What is on show must not pass for live. A server that comes back may hold other files.
  document.body.classList.add("stale");
  view.current = false;
  say("standing", { level: "silent", words: "Not live" });
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  refresh();
};
byId("try").onsubmit = ask;
byId("shown").onchange = window.onresize = redraw;
window.onhashchange = refresh;
for (;;) {
  // Each refusal goes to the server's log and its count of errors.
  if (!view.locked) await refresh();
  await new Promise((resume) => setTimeout(resume, 1000));
}
