// Draws the backtest page's charts from the JSON that page.render_backtest wrote into it.

const GREY = "#b4bcc6";
const hovertemplate = "%{x}: %{y:,.4~r}<extra></extra>";
const hasAny = (trace) => trace.y.some((x) => x !== null);
const bars = (name, y, color) => ({ type: "bar", name, x: data.date, y, marker: { color }, hovertemplate });
const steps = (name, y, more) => ({
  name, x: data.date, y, mode: "lines+markers", marker: { size: 3 }, hovertemplate,
  line: { color: "#1d2733", width: 1.3, shape: "hvh" }, ...more,
});
const times = (factor, values) => values.map((x) => (x === null ? null : factor * x));
const ofKind = (kind) => data.without_theta.map((x, i) => (data.kind[i] === kind ? x : null));
const layout = (title, more) => ({
  xaxis: datesAxis(), yaxis: axis(title, { zeroline: true, automargin: true }), showlegend: true, ...more,
});

draw("losses", [
  bars("within", ofKind("within"), QUOTE),
  bars("beyond", ofKind("beyond"), MODEL),
  bars("not tested", ofKind("not tested"), GREY),
  steps("value at risk", times(-1, data.value_at_risk)),
].filter(hasAny), layout("change without theta", { barmode: "overlay" }));

draw("hedges", [
  bars("delta-hedged", data.delta_hedged, GREY),
  bars("with the trades", data.with_trades, QUOTE),
  steps("twice their stated risk", times(2, data.risk_after), { legendgroup: "stated" }),
  steps("", times(-2, data.risk_after), { legendgroup: "stated", showlegend: false }),
].filter(hasAny), layout("change", { barmode: "overlay" }));
