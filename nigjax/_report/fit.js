// Draws a fit's charts from the JSON that curves.chart_data wrote into the page.

const chooser = document.getElementById("expiry");
const logScale = document.getElementById("logarithmic");
const SHADES = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#c9a800"];

function describe(quotes, i) {
  const price = (name) => Number(quotes[name][i].toPrecision(6));
  const market = (prefix) =>
    quotes.bid ? `bid ${price(`${prefix}bid`)}, ask ${price(`${prefix}ask`)}` : `price ${price(`${prefix}price`)}`;
  return [
    `<b>${quotes.strike[i]} ${quotes.is_call[i] ? "call" : "put"}</b>`,
    ...(quotes.quoted_price ? [`American: ${market("quoted_")}`] : []),
    `${quotes.quoted_price ? "European: " : ""}${market("")}; model ${price("model_price")}`,
    `volatility ${quotes.mid[i].toFixed(2)}%; model ${quotes.fitted[i].toFixed(2)}%`,
  ].join("<br>");
}

function drawSmile({ quotes, curve, forward }) {
  const points = {
    x: quotes.strike,
    mode: "markers",
    marker: { size: 5, color: quotes.is_missed.map((isMissed) => (isMissed ? MISSED : QUOTE)) },
    text: quotes.strike.map((_, i) => describe(quotes, i)),
    hoverinfo: "text",
  };
  const spreads = quotes.bid && {
    array: quotes.mid.map((mid, i) => quotes.high[i] - mid),
    arrayminus: quotes.mid.map((mid, i) => mid - quotes.low[i]),
    color: "rgba(48, 99, 142, 0.45)", thickness: 1.3, width: 0,
  };
  // A few very wide quotes must not flatten the smile.
  const shown = [...quotes.mid, ...curve[1]].filter((x) => x !== null);
  const [low, high] = [Math.min(...shown), Math.max(...shown)];
  const margin = Math.max(0.1 * (high - low), 0.5);
  const reach = 1.15 * Math.max(0.6, ...quotes.error.map(Math.abs));
  draw("smile", [
    { ...points, y: quotes.mid, error_y: spreads },
    { x: curve[0], y: curve[1], mode: "lines", line: { color: MODEL, width: 1.5 }, hoverinfo: "skip" },
    { ...points, y: quotes.error, yaxis: "y2" },
  ], {
    showlegend: false,
    xaxis: axis("strike", { anchor: "y2" }),
    yaxis: axis("implied volatility, %", { domain: [0.33, 1], range: [Math.max(low - margin, 0), high + margin] }),
    yaxis2: axis(quotes.bid ? "error, spreads" : "error, points", { domain: [0, 0.28], range: [-reach, reach] }),
    shapes: [
      { type: "rect", xref: "paper", yref: "y2", x0: 0, x1: 1, y0: -0.5, y1: 0.5,
        fillcolor: "rgba(48, 99, 142, 0.12)", line: { width: 0 }, layer: "below" },
      { type: "line", yref: "paper", x0: forward, x1: forward, y0: 0, y1: 1,
        line: { color: "#8894a0", width: 1, dash: "dot" } },
    ],
  });
}

function drawDensities(id, expiries, colours) {
  const traces = expiries.map(({ density: [x, y], label }, i) => (
    { x, y, name: asText(label), mode: "lines", line: { color: colours[i], width: 1.5 } }
  ));
  const peak = Math.log10(Math.max(...traces.flatMap((trace) => trace.y)));
  const deviation = expiries.at(-1).deviation;
  draw(id, traces, {
    xaxis: axis("log(price / forward)", logScale.checked ? {} : { range: [-4 * deviation, 3 * deviation] }),
    yaxis: axis("density", logScale.checked
      ? { type: "log", range: [peak - 6, peak + 0.2], exponentformat: "power", dtick: 1 }
      : { type: "linear", rangemode: "tozero" }),
    legend: { x: 0.01, y: 1, bgcolor: "rgba(255, 255, 255, 0.7)" },
  });
}

function drawChosen() {
  const { expiries, days } = data;
  drawSmile(expiries[chooser.value]);
  drawDensities("density", [expiries[chooser.value]], [MODEL]);
  // A few expiries, evenly apart in log maturity over at most a factor of 100.
  const ratio = Math.min(days.at(-1) / days[0], 100);
  const wanted = SHADES.map((_, i) => days.at(-1) / ratio ** (1 - i / (SHADES.length - 1)));
  const chosen = new Set(wanted.map((day) => days.findIndex((d) => d >= day * 0.999)));
  drawDensities("densities", [...chosen].map((i) => expiries[i]), SHADES);
}

function drawSurface([x, y, z]) {
  draw("surface", [{
    type: "contour", x, y, z, colorscale: "Viridis", ncontours: 25,
    contours: { coloring: "heatmap", showlabels: true, labelfont: { color: "white", size: 10 } },
    line: { color: "rgba(255, 255, 255, 0.4)" },
    colorbar: { title: { text: "%" }, thickness: 12 },
    hovertemplate: "%{x:.3f} × forward, %{y:.1f} days<br>%{z:.2f}%<extra></extra>",
  }], { xaxis: axis("strike / forward"), yaxis: daysAxis() });
}

const line = (name, y, color, yaxis) => (
  { name, x: data.days, y, yaxis, mode: "lines+markers", line: { color, width: 1.3 }, marker: { size: 4 } }
);

function drawCarry({ rate, borrow }) {
  // The first days' noise must not flatten the rest.
  const later = (values) => values.filter((_, i) => data.days[i] >= Math.min(14, data.days.at(-1)));
  const shown = [0, ...later(rate), ...later(borrow)];
  draw("carry", [line("rate", rate, MODEL, "y"), line("borrow", borrow, QUOTE, "y")], {
    xaxis: daysAxis(), yaxis: axis("% a year", { range: [Math.min(...shown) - 1, Math.max(...shown) + 1] }),
  });
}

function drawTerms({ atm_volatility, atm_without_events, risk_reversal, butterfly }) {
  draw("terms", [
    line("at the money", atm_volatility, MODEL, "y"),
    ...(atm_without_events ? [line("without events", atm_without_events, SHADES[3], "y")] : []),
    line("25-delta risk reversal", risk_reversal, QUOTE, "y2"),
    line("25-delta butterfly", butterfly, MISSED, "y2"),
  ], {
    xaxis: { ...daysAxis(), anchor: "y2" },
    yaxis: axis("volatility, %", { domain: [0.53, 1] }),
    yaxis2: axis("points", { domain: [0, 0.47] }),
    shapes: data.events.map((day) => (
      { type: "line", yref: "paper", x0: day, x1: day, y0: 0, y1: 1, line: { color: "#8894a0", width: 1, dash: "dot" } }
    )),
  });
}

chooser.addEventListener("change", drawChosen);
logScale.addEventListener("change", drawChosen);
drawChosen();
drawSurface(data.surface);
drawTerms(data.terms);
drawCarry(data.carry);
