// Draws the charts of many fits from the JSON that page.render_history wrote into the page.

const TENOR_COLOURS = [MODEL, MISSED, "#3a9278", QUOTE];
const MOST_NAMED = 40; // more points than this have their names only on hover
const NAME_WIDTH = 24; // in pixels, for a bar's name
const byId = (id) => document.getElementById(id);
const everyRow = [...data.date.keys()];
const take = (name, rows) => rows.map((i) => data[name][i]);
const isKnown = (x) => x !== null;

function grouped(name) {
  const groups = new Map();
  for (const i of everyRow) {
    if (!groups.has(data[name][i])) groups.set(data[name][i], []);
    groups.get(data[name][i]).push(i);
  }
  return groups;
}

function offer(id, choices, chosen, redraw) {
  for (const [value, text] of choices) byId(id).add(new Option(text, value, false, value === chosen));
  byId(id).addEventListener("change", redraw);
}

const [byName, byDate] = [grouped("underlying"), grouped("date")];
const mostOften = (groups) => [...groups].reduce((a, b) => (b[1].length > a[1].length ? b : a))[0];
const namesOn = (rows) => new Set(take("underlying", rows)).size;

function drawHistory() {
  const rows = byName.get(byId("underlying").value).filter((i) => data.date[i] !== "undated");
  const x = rows.map((i) => `${data.date[i]} ${data.time[i]}`.trim());
  const line = (name, column, colour, more) => ({
    x, y: take(column, rows), name, mode: "lines+markers", line: { color: colour, width: 1.5 },
    marker: { size: rows.length > 100 ? 3 : 5, symbol: rows.map((i) => (data.converged[i] ? "circle" : "x")) },
    ...more,
  });
  const known = (traces) => traces.filter((trace) => trace.y.some(isKnown));
  const layout = (text, more) => ({
    xaxis: axis("", { type: "date" }), yaxis: axis(text), hovermode: "x unified", showlegend: true, ...more,
  });
  for (const [name, title] of Object.entries(data.titles)) {
    const traces = data.days.map((days, n) => line(`${days} days`, `${name}_${days}`, TENOR_COLOURS[n]));
    draw(name, known(traces), layout(title.toLowerCase()));
  }
  draw("spot", [line("spot", "spot", "#1d2733")], layout("spot", { showlegend: false }));
  draw("carry", known([
    line("rate", "rate", MODEL), line("borrow", "borrow", QUOTE),
    line("next dividend", "next_dividend", MISSED, { yaxis: "y2" }),
  ]), layout("% a year", {
    yaxis2: axis("cash", { overlaying: "y", side: "right", showgrid: false, automargin: true, tickmode: "auto", rangemode: "tozero" }),
  }));
  draw("quality", known([
    line("RMSE", "rmse_volatility", MODEL),
    line("inside the spread", "inside_spread", QUOTE, { yaxis: "y2" }),
  ]), layout("", {
    yaxis: axis("RMSE, points", { rangemode: "tozero" }),
    yaxis2: axis("inside, %", { overlaying: "y", side: "right", showgrid: false, automargin: true, tickmode: "auto" }),
  }));
}

function drawMarket() {
  const [measure, days] = [byId("measure").value, byId("tenor").value];
  const column = `${measure}_${days}`;
  // Of a day's snapshots, the last stands for it.
  const day = [...new Map(byDate.get(byId("date").value).map((i) => [data.underlying[i], i])).values()];
  const rows = day.filter((i) => isKnown(data[column][i])).sort((a, b) => data[column][b] - data[column][a]);
  const names = (some) => take("underlying", some).map(asText);
  const colours = (some) => some.map((i) => (data.converged[i] ? QUOTE : MISSED));
  const lacking = day.length - rows.length;
  draw("ranking", [{
    type: "bar", x: names(rows), y: take(column, rows), marker: { color: colours(rows) },
    hovertemplate: "%{x}: %{y:.2f}<extra></extra>",
  }], {
    xaxis: axis(lacking ? `${lacking} of ${day.length} lack this tenor` : "", {
      type: "category", automargin: true, nticks: Math.round(byId("ranking").clientWidth / NAME_WIDTH),
      tickangle: rows.length > 8 ? -90 : "auto",
    }),
    yaxis: axis(`${data.titles[measure].toLowerCase()}, ${days} days`, { zeroline: true }),
  });
  const against = measure === "atm_volatility" ? "risk_reversal" : measure;
  draw("skews", [{
    x: take(`atm_volatility_${days}`, rows), y: take(`${against}_${days}`, rows), text: names(rows),
    mode: rows.length > MOST_NAMED ? "markers" : "markers+text", textposition: "top center", cliponaxis: false,
    marker: { color: colours(rows), size: 7, opacity: 0.75 }, hovertemplate: "%{text}: %{x:.2f}, %{y:.2f}<extra></extra>",
  }], { xaxis: axis(`at the money, ${days} days`), yaxis: axis(data.titles[against].toLowerCase(), { zeroline: true }) });
}

const isMarket = [...byDate.values()].some((rows) => namesOn(rows) > 1);
if (everyRow.length && (byName.get(mostOften(byName)).length > 1 || !isMarket)) {
  byId("over-time").hidden = false;
  offer("underlying", [...byName.keys()].map((x) => [x, x]), mostOften(byName), drawHistory);
  drawHistory();
}
if (isMarket) {
  const dates = [...byDate.keys()].sort();
  const fullest = dates.reduce((a, b) => (namesOn(byDate.get(b)) >= namesOn(byDate.get(a)) ? b : a));
  const filled = (days) => take(`atm_volatility_${days}`, byDate.get(fullest)).filter(isKnown).length;
  byId("side-by-side").hidden = false;
  byId("measure").addEventListener("change", drawMarket);
  offer("tenor", data.days.map((x) => [x, `${x} days`]), data.days.reduce((a, b) => (filled(b) > filled(a) ? b : a)), drawMarket);
  offer("date", dates.map((x) => [x, x]), fullest, drawMarket);
  drawMarket();
}
