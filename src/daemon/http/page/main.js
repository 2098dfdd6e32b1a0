// Polls the daemon and fills in the page. Users' text only ever becomes textContent.

import { drawCloud, drawDiagram, drawHistory } from "./plots.js";

/**
 * @typedef {import("./plots.js").ByDimension} ByDimension
 * @typedef {import("./plots.js").Bars} Bars
 * @typedef {{stream: string, state: string, points: number}} Summary
 * @typedef {{stream: string, seq: number, state: string, score: number, warmup: number, outliers: number,
 *   features: ByDimension, noise: ByDimension, diagram: {h0: Bars, h1: Bars},
 *   embedding?: {dim: number}, explanation?: {summary: string}}} Report
 * @typedef {{report: Report, picture: import("./plots.js").Picture, channels: string[],
 *   history: import("./plots.js").Moment[]}} View
 */

const POLL_MS = 700;
const MAX_LISTED = 200;
/** The most urgent first. @type {Record<string, string>} */
const STATES = { alert: "alert", stale: "silent", warming: "learning", ok: "normal" };

/** @param {string} id */
const byId = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
/** @type {(count: number, noun: string) => string} */
const plural = (count, noun) => `${count ? count.toLocaleString("en") : "no"} ${noun}${count === 1 ? "" : "s"}`;

/** @type {Summary[]} */
let streams = [];
/** @type {View | undefined} */
let view;
let listed = "";

/** The daemon answered, but not with what was asked for. */
class Refusal extends Error {}

/** @param {string} route */
async function call(route, method = "GET") {
  const token = sessionStorage.getItem("token");
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(route, { method, headers, signal: AbortSignal.timeout(5000) });
  if (response.status === 401) byId("login").hidden = false;
  const body = await response.json();
  if (!response.ok) throw new Refusal(body.error);
  return body;
}

/** The stream named in the address, or else the one already shown, or else the most urgent. */
function selected() {
  const wanted = [new URLSearchParams(location.hash.slice(1)).get("stream"), view?.report.stream];
  return wanted.find((name) => streams.some(({ stream }) => stream === name)) ?? streams[0]?.stream;
}

/**
 * @param {HTMLElement} pill
 * @param {string} state
 */
function showState(pill, state) {
  pill.className = "pill";
  pill.dataset.state = state;
  pill.textContent = STATES[state];
}

function showList() {
  const [wanted, current] = [byId("filter").value.toLowerCase(), selected()];
  const matching = streams.filter(({ stream }) => stream.toLowerCase().includes(wanted));
  const shown = matching.slice(0, MAX_LISTED);
  byId("more").textContent = matching.length > MAX_LISTED ? `and ${matching.length - MAX_LISTED} more` : "";
  // Rebuilding an unchanged list would take the focus from it.
  const content = JSON.stringify([current, shown.map(({ stream, state }) => [stream, state])]);
  if (content === listed) return;
  listed = content;
  const items = shown.map(({ stream, state }) => {
    const [item, link, name, pill] = ["li", "a", "span", "span"].map((tag) => document.createElement(tag));
    link.setAttribute("href", `#${new URLSearchParams({ stream })}`);
    if (stream === current) link.setAttribute("aria-current", "true");
    name.textContent = link.title = stream;
    showState(pill, state);
    link.append(name, pill);
    item.append(link);
    return item;
  });
  byId("streams").replaceChildren(...items);
}

/** @param {Report} report */
function verdict({ state, warmup, explanation, score }) {
  if (state === "warming") return `Learning what is normal: ${Math.floor(100 * warmup)}% done. No alerts until then.`;
  if (state === "stale") return "No samples are arriving. This is how the stream last looked.";
  return explanation?.summary ?? (score > 1 ? "Unusual just now. It alerts if this lasts." : "Behaving as it did in its baseline.");
}

function showStream() {
  byId("stream").hidden = !view;
  if (!view) return;
  const { report, picture, history, channels } = view;
  const { features, state } = report;
  byId("summary").dataset.state = state;
  byId("name").textContent = report.stream;
  showState(byId("state"), state);
  byId("verdict").textContent = verdict(report);
  byId("warmup").hidden = state !== "warming";
  byId("warmup").setAttribute("value", String(report.warmup));
  const facts = [plural(features.h0, "cluster"), plural(features.h1, "loop"), `${(100 * report.outliers).toFixed(1)}% outliers`];
  byId("facts").textContent = [...facts, plural(report.seq, "sample")].join("  ·  ");
  const embedded = report.embedding ? "Each is joined with a few before it. " : "";
  byId("flattened").textContent = embedded + (picture.dim > 2 ? `${picture.dim} dimensions are flattened to two.` : "");
  const isPlain = picture.dim === 2 && channels.length === 2;
  drawCloud(byId("cloud"), picture, isPlain ? `${channels[0]} (across) and ${channels[1]} (up), scaled` : "scaled units");
  drawDiagram(byId("diagram"), report.diagram, report.noise);
  drawHistory(byId("score"), history, "score");
  drawHistory(byId("blocks"), history, "q");
}

async function refresh() {
  try {
    const urgency = (/** @type {Summary} */ { state }) => Object.keys(STATES).indexOf(state);
    streams = (await call("api/v1/streams")).streams;
    streams.sort((a, b) => urgency(a) - urgency(b));
    const name = selected();
    const summary = streams.find(({ stream }) => stream === name);
    const shown = view?.report;
    if (!name || shown?.stream !== name || shown.seq !== summary?.points || shown.state !== summary.state) {
      const fresh = name ? await call(`page/view/${encodeURIComponent(name)}`) : undefined;
      if (name === selected()) view = fresh;
      showStream();
    }
    byId("empty").hidden = streams.length > 0;
    document.getElementsByTagName("nav")[0].hidden = !streams.length;
    showList();
    const alerts = streams.filter(({ state }) => state === "alert").length;
    document.title = alerts ? `(${alerts}) shapewatch` : "shapewatch";
    document.body.classList.remove("offline");
    byId("link").textContent = `Live · ${plural(streams.length, "stream")} · ${plural(alerts, "alert")}`;
  } catch (error) {
    document.body.classList.toggle("offline", !(error instanceof Refusal));
    byId("link").textContent = error instanceof Refusal ? error.message : "Connection lost. Trying again…";
  }
}

byId("learn").addEventListener("click", async () => {
  const name = view?.report.stream;
  if (!name || !confirm(`Forget what is normal for ${name}, and learn it from the next samples?`)) return;
  const request = call(`api/v1/streams/${encodeURIComponent(name)}/baseline`, "POST");
  byId("outcome").textContent = await request.then(() => "", (error) => `Not done: ${error.message}`);
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("login").hidden = true;
});
byId("filter").addEventListener("input", showList);
addEventListener("hashchange", refresh);
addEventListener("resize", showStream);

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
