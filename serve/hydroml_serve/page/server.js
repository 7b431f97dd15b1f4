// Requests to the server, with the API key and a limit on the wait.

// A server that hangs must soon show as one that is away. A model may take longer over its answer.
export const PATIENCE_MS = { watching: 5000, asking: 60000 };
// How far the server's clock is ahead of the viewer's, in seconds.
export const clock = { lead: 0 };

async function request(path, body, patience) {
  // A header holds bytes, and the server's keys are in UTF-8.
  const key = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem("key") ?? ""));
  // The page's own questions count neither as operating points nor as drift.
  const headers = { "X-API-Key": key, "Hydroml-Preview": "1" };
  const options = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  const reply = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(patience), ...options });
  // The times of the requests are the server's, and a plant's clocks need not agree. Its header lags by up to 2 s.
  const lead = (Date.parse(reply.headers.get("Date")) - Date.now()) / 1000 + 1;
  if (Math.abs(lead - clock.lead) > 3) clock.lead = lead;
  if (!reply.ok) throw Object.assign(new Error((await reply.json()).error), { status: reply.status });
  return reply;
}

export const call = async (path, body, patience = PATIENCE_MS.watching) => (await request(path, body, patience)).json();

export const withQuery = (path, query) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;

// Not a plain link, which could not send the key.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path, undefined, PATIENCE_MS.asking)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
