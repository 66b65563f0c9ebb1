// Draws the backtest page's charts from the JSON that page.render_backtest wrote into it.

const GREY = "#b4bcc6";
const hovertemplate = "%{x}: %{y:,.4~r}<extra></extra>";
const hasAny = (trace) => trace.y.some((x) => x !== null);
const bars = (name, y, color) => ({ type: "bar", name, x: data.date, y, marker: { color }, hovertemplate });
const steps = (name, y) => ({
  name, x: data.date, y, mode: "lines+markers", marker: { size: 3 }, hovertemplate,
  line: { color: "#1d2733", width: 1.3, shape: "hvh" },
});
function band(name, risks) {
  const known = [...risks.keys()].filter((i) => risks[i] !== null);
  const around = [...known, ...[...known].reverse()];
  return {
    name, x: around.map((i) => data.date[i]), y: around.map((i, n) => (n < known.length ? 2 : -2) * risks[i]),
    mode: "lines", fill: "toself", fillcolor: "rgba(224, 159, 62, 0.25)", line: { width: 0, shape: "hvh" },
    hoverinfo: "skip",
  };
}
const ofKind = (kind) => data.without_theta.map((x, i) => (data.kind[i] === kind ? x : null));
const layout = (title, more) => ({
  xaxis: datesAxis(), yaxis: axis(title, { zeroline: true, automargin: true }), showlegend: true, ...more,
});

draw("losses", [
  bars("within", ofKind("within"), QUOTE),
  bars("beyond", ofKind("beyond"), MODEL),
  bars("not tested", ofKind("not tested"), GREY),
  steps("value at risk", data.value_at_risk.map((x) => x && -x)),
].filter(hasAny), layout("change without theta", { barmode: "overlay" }));

draw("hedges", [
  bars("delta-hedged", data.delta_hedged, GREY),
  bars("with the trades", data.with_trades, QUOTE),
  band("twice their stated risk", data.risk_after),
].filter(hasAny), layout("change", { barmode: "overlay" }));
