// Keeps the page in step with the server. The address says what is shown: the plant, a unit or a model.

import { redrawModel, showModels, updateModel } from "./model.js";
import { updatePlant } from "./plant.js";
import { call, clock } from "./server.js";
import { byId, say } from "./words.js";

// Each refusal goes to the server's log, so a page without a valid key asks only at every fifth turn.
const LOCKED_TURNS = 5;
const page = { monitoring: null, locked: false, title: "hydroml", running: Promise.resolve() };

async function update() {
  page.monitoring ??= (await call("v2")).extensions.includes("monitoring");
  const address = new URLSearchParams(location.hash.slice(1)), ofPlant = page.monitoring && !address.has("model");
  const index = await call("v2/repository/index", {});
  const model = showModels(index, ofPlant ? null : address.get("model") ?? undefined);
  const plant = page.monitoring ? await updatePlant(ofPlant ? address.get("unit") ?? "" : null) : {};
  byId("units").hidden = !page.monitoring;
  byId("plant").hidden = !ofPlant;
  byId("model").hidden = !model;
  if (model) await updateModel(index);
  byId("title").textContent = model ?? plant.heading ?? "";
  document.title = page.title = [plant.alarm, byId("title").textContent, "hydroml"].filter(Boolean).join(" · ");
  document.body.classList.remove("stale");
  if (model) redrawModel();
  plant.draw?.();
  return page.monitoring || model;
}

async function refreshNow() {
  let error = null;
  const shown = await update().catch((caught) => { error = caught; });
  page.locked = error?.status === 401;
  const keyless = sessionStorage.getItem("key") ? "The server refuses this API key" : "The server wants its API key";
  const trouble = page.locked ? keyless : error?.status ? error.message : "No answer from the server";
  const calm = shown ? `Updated ${new Date(Date.now() + 1000 * clock.lead).toLocaleTimeString([], { hourCycle: "h23" })}` : "No models yet";
  say("status", error ? { level: "bad", words: trouble } : { words: calm });
  byId("login").hidden = !page.locked;
  if (!error) return;
  // What is on show must not pass for live. A server that comes back may hold other files.
  document.body.classList.add("stale");
  document.title = `Not live · ${page.title}`;
  page.monitoring = null;
  say("standing", { level: "silent", words: "Not live" });
}

// One at a time, so that an old answer never overwrites a newer one.
const refresh = () => (page.running = page.running.then(refreshNow));

byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  refresh();
};
for (const name of ["hashchange", "outdated"]) window.addEventListener(name, refresh);
for (let turn = 0; ; turn++) {
  if (!page.locked || turn % LOCKED_TURNS === 0) await refresh();
  await new Promise((resume) => setTimeout(resume, 1000));
}
