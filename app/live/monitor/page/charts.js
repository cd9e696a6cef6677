// The two charts. Plotly reads markup in its labels, so only numbers and times are ever given to it.

const AXIS_LABELS = 5;
const OPTIONS = { displayModeBar: false };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const faded = (name, opacity) => colour(name) + Math.round(255 * opacity).toString(16).padStart(2, "0");

function layout(xaxis, yaxis, more) {
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true, automargin: true };
  return {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    font: { family: "system-ui, sans-serif", size: 12, color: colour("quiet") },
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...more,
  };
}

// The part of the curve to the left of `edge`, ending exactly there.
function tail({ x, pdf }, edge, opacity) {
  const count = Math.max(x.findIndex((point) => point >= edge), 1);
  const share = (edge - x[count - 1]) / (x[count] - x[count - 1]);
  const height = pdf[count - 1] + share * (pdf[count] - pdf[count - 1]);
  const points = { x: [...x.slice(0, count), edge], y: [...pdf.slice(0, count), height] };
  return { ...points, mode: "none", fill: "tozeroy", fillcolor: faded("bad", opacity), hoverinfo: "skip" };
}

export function drawDensity(element, forecast) {
  const { x, pdf } = forecast.curve;
  const curve = {
    x, y: pdf, mode: "lines", line: { color: colour("accent"), width: 2 }, fill: "tozeroy",
    fillcolor: faded("accent", 0.14), hovertemplate: "%{x:.4g}<extra></extra>",
  };
  const traces = [curve];
  if (forecast.is_return) traces.push(tail(forecast.curve, -forecast.var_05, 0.3), tail(forecast.curve, -forecast.var_01, 0.8));
  const annotations = [["1%", traces[2]], ["5%", traces[1]]].filter(([, trace]) => trace).map(([text, trace]) => ({
    text, x: trace.x.at(-1), y: trace.y.at(-1), ax: -8, ay: -28, arrowhead: 0, arrowwidth: 1,
    arrowcolor: colour("bad"), font: { color: colour("bad") },
  }));
  const yaxis = { visible: false, rangemode: "tozero" };
  Plotly.react(element, traces, layout({ showgrid: false, ticks: "outside" }, yaxis, { annotations }), OPTIONS);
}

// Outcomes are spaced evenly, so that nights and weekends leave no gaps.
export function drawFan(element, { history, wording, is_return: isReturn }) {
  const times = wording.history.map((time) => time.replace(" UTC", ""));
  const x = times.map((_, place) => place);
  const band = (lower, upper, opacity) => [
    { x, y: history[lower], mode: "lines", line: { width: 0 }, hoverinfo: "skip" },
    { x, y: history[upper], mode: "none", fill: "tonexty", fillcolor: faded("accent", opacity), hoverinfo: "skip" },
  ];
  const hits = history.actual.map((actual, place) => isReturn && actual < -history.var_01[place]);
  const outcomes = {
    x, y: history.actual, text: times, mode: "markers", hovertemplate: "%{text}: %{y:.4g}<extra></extra>",
    marker: {
      color: hits.map((hit) => colour(hit ? "bad" : "ink")), size: hits.map((hit) => (hit ? 9 : 3.5)),
      opacity: 0.9, line: { width: 0 },
    },
  };
  const median = { x, y: history.q50, mode: "lines", line: { color: colour("accent"), width: 1 }, hoverinfo: "skip" };
  const step = Math.ceil(x.length / Math.min(AXIS_LABELS, Math.floor(element.clientWidth / 130)));
  const tickvals = x.filter((place) => place % step === Math.floor(step / 2));
  const ticktext = tickvals.map((place) => times[place].replace(" ", "<br>"));
  const xaxis = { tickvals, ticktext, tickangle: 0, showgrid: false, ticks: "outside", range: [-1, x.length] };
  const traces = [...band("q01", "q99", 0.14), ...band("q05", "q95", 0.22), median, outcomes];
  Plotly.react(element, traces, layout(xaxis, {}), OPTIONS);
}
