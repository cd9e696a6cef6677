// Polls the worker's JSON and shows it. Names come from the feed, so they enter the page only as text nodes.

import { bookRows, bookTroubles } from "./books.js";
import { drawDensity, drawFan } from "./charts.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 10000;
const MAX_LISTED = 1000;
const MAX_BARS = 12;
const BAR_GROUPS = {
  weight: "Weights", incompleteness: "Incompleteness", inclusion: "Inclusion probabilities",
  region_weight: "Weights by region",
};
const SINGLE_FIGURES = { ess: "Effective sample size", probability_negative: "Probability of a negative outcome" };

const byId = (id) => document.getElementById(id);
const sum = (tally) => Object.values(tally).reduce((total, count) => total + count, 0);
const whole = (value) => (value === null ? "–" : Math.round(value).toLocaleString("en"));
const figure = (value) => (value === null ? "–" : Math.abs(value) >= 1000 ? whole(value) : value.toPrecision(3));
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const moment = (time) => (time.includes("T") ? `${time.slice(0, 19).replace("T", " ")} UTC` : time);
const collator = new Intl.Collator("en", { numeric: true });

let headlines = [];
let order = "pipeline";
let drawn = "";
let round = 0;
let timer;

function make(tag, content = [], properties = {}) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...[content].flat());
  return element;
}

const row = (cells, properties) =>
  make("tr", cells.map((cell) => (cell instanceof HTMLTableCellElement ? cell : make("td", cell))), properties);

// Leaves alone what has not changed, which keeps the reader's selection and focus.
function fill(id, children) {
  const parent = byId(id);
  const old = [...parent.children];
  children.forEach((child, place) => {
    if (!old[place]) parent.append(child);
    else if (!old[place].isEqualNode(child)) old[place].replaceWith(child);
  });
  old.slice(children.length).forEach((child) => child.remove());
}

function ago(seconds) {
  if (seconds === null) return "none yet";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

function showHealth(word, tone, problems) {
  Object.assign(byId("health"), { textContent: word, className: `badge ${tone}` });
  byId("problems").textContent = problems.join("; ");
}

function healthOf(pipeline) {
  if (pipeline.state !== "running") return [pipeline.state, pipeline.state === "failed" ? "bad" : "warn"];
  if (pipeline.snapshot_failing) return ["snapshots failing", "warn"];
  return pipeline.stale ? ["stale", "warn"] : ["running", "good"];
}

function pipelineRows(pipeline) {
  const [word, tone] = healthOf(pipeline);
  const tally = (counts) => make("td", whole(sum(counts)), {
    title: Object.entries(counts).map(([cause, count]) => `${cause}: ${whole(count)}`).join("\n"),
  });
  const main = row([
    pipeline.name, make("span", word, { className: `badge ${tone}` }), ago(pipeline.seconds_since_tick),
    whole(pipeline.ticks), whole(pipeline.messages), whole(pipeline.lag), tally(pipeline.rejected),
    tally(pipeline.set_aside), ago(pipeline.seconds_since_snapshot),
  ]);
  return pipeline.reason ? [main, row([make("td", pipeline.reason, { colSpan: 9, className: "reason bad" })])] : [main];
}

function showStatus({ ready, problems, pipelines }) {
  const ailing = pipelines.filter((one) => healthOf(one)[1] !== "good").map((one) => `${one.name}: ${healthOf(one)[0]}`);
  const books = pipelines.flatMap((pipeline) => pipeline.books);
  ailing.push(...books.flatMap(bookTroubles).slice(0, MAX_BARS));
  fill("books", books.flatMap((book) => bookRows(book, { make, row, figure, moment })));
  byId("books-card").hidden = !books.length;
  if (!ready) showHealth("not ready", "bad", problems);
  else showHealth("live", ailing.length ? "warn" : "good", ailing);
  fill("pipelines", pipelines.flatMap(pipelineRows));
  byId("pipelines-card").hidden = !pipelines.length;
  headlines = pipelines.flatMap(({ forecasts, has_returns: hasReturns }) =>
    forecasts.map((one) => (hasReturns && one.var_01 > 0 ? one : { ...one, var_01: null })));
  byId("empty").hidden = headlines.length > 0;
  byId("empty").textContent = pipelines.length
    ? "No forecast yet. The models need some ticks of data before their first."
    : "This worker has no pipeline at present.";
  showTargets();
}

// The choice lives in the address, so that it survives a reload and can be sent to someone.
function choice() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  const known = headlines.find((one) => one.pipeline === wanted.get("pipeline"));
  return { pipeline: (known ?? headlines[0])?.pipeline, horizon: known ? wanted.get("horizon") : null };
}

function showTargets() {
  byId("picker").hidden = headlines.length < 2;
  byId("search").placeholder = `Find among ${whole(headlines.length)} targets`;
  const label = (one) => (one.pipeline.includes("/") ? one.pipeline : `${one.pipeline}/${one.target}`);
  const text = byId("search").value.toLowerCase();
  const found = headlines.filter((one) => label(one).toLowerCase().includes(text));
  found.sort((a, b) => (order === "pipeline" ? collator.compare(a.pipeline, b.pipeline) : b[order] - a[order]));
  const several = new Set(headlines.map((one) => one.pipeline.split("/")[0])).size > 1;
  const chosen = choice().pipeline;
  fill("targets", found.slice(0, MAX_LISTED).map((one) => {
    const href = `#${new URLSearchParams({ pipeline: one.pipeline })}`;
    const link = make("a", several ? label(one) : one.target, { href, title: label(one) });
    return row([link, figure(one.sd), figure(one.var_01)], { className: one.pipeline === chosen ? "chosen" : "" });
  }));
  byId("unlisted").hidden = found.length > 0 && found.length <= MAX_LISTED;
  byId("unlisted").textContent = found.length ? `${whole(found.length - MAX_LISTED)} more: search for them.` : "None matches.";
}

function bars(items, group) {
  const largest = items.toSorted((a, b) => b[1] - a[1]).slice(0, MAX_BARS);
  const full = group === "incompleteness" ? largest[0][1] : 1;
  return make("div", items.filter((item) => largest.includes(item)).flatMap(([name, value]) => [
    make("span", name, { title: name }),
    make("div", [], { style: `--share: ${100 * Math.min(value / full || 0, 1)}%` }),
    make("span", group === "incompleteness" ? figure(value) : percent(value)),
  ]), { className: "bars" });
}

// Those of the published model, or else of the first model that has any to show.
function diagnosticCharts(diagnostics) {
  for (const model of new Set(["combined", ...Object.keys(diagnostics)])) {
    const entries = Object.entries(diagnostics[model] ?? {});
    const groups = Object.entries(BAR_GROUPS).flatMap(([group, heading]) => {
      const items = entries.filter(([name]) => name.startsWith(`${group}/`))
        .map(([name, value]) => [name.slice(group.length + 1), value]);
      const cut = items.length > MAX_BARS ? `, the largest ${MAX_BARS} of ${items.length}` : "";
      return items.length ? [make("h2", [heading, make("small", `in ${model}${cut}`)]), bars(items, group)] : [];
    });
    const singles = entries.filter(([name]) => Object.hasOwn(SINGLE_FIGURES, name))
      .map(([name, value]) => make("p", `${SINGLE_FIGURES[name]}: ${figure(value)}`, { className: "quiet" }));
    if (groups.length || singles.length) return [...groups, ...singles];
  }
  return [];
}

function figures(forecast) {
  const risks = Object.keys(forecast).filter((key) => key.startsWith("var_")).flatMap((key, place) => {
    const level = `${+(100 * forecast.levels[place]).toPrecision(6)}%`;
    return [[`VaR ${level}`, forecast[key]], [`ES ${level}`, forecast[key.replace("var", "es")]]];
  });
  const quantiles = [["5% quantile", forecast.q05], ["Median", forecast.q50], ["95% quantile", forecast.q95]];
  return [...(forecast.is_return ? risks : quantiles), ["Mean", forecast.mean], ["sd", forecast.sd]]
    .map(([name, value]) => make("div", [make("dt", name), make("dd", figure(value))]));
}

function showForecast(forecast) {
  const { pipeline, horizon, horizons, wording } = forecast;
  byId("target").textContent = forecast.target;
  byId("for").textContent = wording.forecast_for;
  byId("when").textContent = `Made with the data up to ${wording.data_up_to}, by the pipeline ${pipeline.split("/")[0]}.`
    + ` Units: ${wording.units}.`;
  fill("horizon", horizons.map((one, place) => make("option", wording.horizons[place], { value: one })));
  byId("horizon").value = horizon;
  byId("horizon-choice").hidden = horizons.length < 2;
  fill("figures", figures(forecast));
  fill("diagnostics", diagnosticCharts(forecast.diagnostics));
  byId("diagnostics-card").hidden = !byId("diagnostics").children.length;
  for (const element of document.querySelectorAll(".of-returns")) element.hidden = !forecast.is_return;
  const hits = (one) => (forecast.is_return ? [percent(one.violations_05), percent(one.violations_01)] : []);
  fill("scores", forecast.scores.toSorted((a, b) => b.common_log_score - a.common_log_score).map((one) => row(
    [one.model, whole(one.common_n), one.common_log_score?.toFixed(3) ?? "–", figure(one.common_crps), ...hits(one)],
    { className: one.model === "combined" ? "published" : "" },
  )));
  const scored = forecast.history.actual.length > 0;
  byId("scores-card").hidden = byId("fan").hidden = !scored;
  byId("no-history").hidden = scored;
  byId("density-note").textContent = `90% within ${figure(forecast.q05)} to ${figure(forecast.q95)}`
    + (forecast.is_return ? "; red is beyond the VaR" : "");
  drawDensity(byId("density"), forecast);
  if (scored) drawFan(byId("fan"), forecast);
}

const request = (address) => fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });

async function chosenForecast() {
  const { pipeline, horizon } = choice();
  if (pipeline === undefined) return "";
  const reply = await request(`forecast.json?${new URLSearchParams(horizon ? { pipeline, horizon } : { pipeline })}`);
  if (!reply.ok && horizon) location.hash = new URLSearchParams({ pipeline });
  return reply.ok ? reply.text() : "";
}

async function refresh() {
  const own = ++round; // a new choice starts a new round, and the answers to the old one are dropped
  clearTimeout(timer);
  try {
    const status = await (await request("status.json")).json();
    if (own !== round) return;
    showStatus(status);
    const text = await chosenForecast();
    if (own !== round) return;
    byId("forecast").hidden = !text;
    if (text && text !== drawn) showForecast(JSON.parse(text));
    drawn = text;
    document.body.classList.remove("offline");
  } catch (error) {
    console.error(error);
    showHealth("offline", "bad", ["The worker does not answer, so these figures are old. Still trying."]);
    document.body.classList.add("offline");
  }
  if (own === round && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
}

const orderButtons = document.querySelectorAll("[data-order]");
orderButtons.forEach((button) => button.addEventListener("click", () => {
  order = button.dataset.order;
  orderButtons.forEach((other) => other.setAttribute("aria-pressed", other === button));
  showTargets();
}));
byId("search").addEventListener("input", showTargets);
byId("targets").addEventListener("click", ({ target }) => {
  location.hash = target.closest("tr").querySelector("a").hash;
});
byId("horizon").addEventListener("change", ({ target }) => {
  location.hash = new URLSearchParams({ pipeline: choice().pipeline, horizon: target.value });
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => { drawn = ""; });
const resizer = new ResizeObserver((changes) => {
  for (const { target } of changes) if (target.data && target.clientWidth) Plotly.Plots.resize(target);
});
document.querySelectorAll(".chart").forEach((chart) => resizer.observe(chart));
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
