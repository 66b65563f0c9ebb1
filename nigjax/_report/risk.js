// Draws the risk page's charts from the JSON that page.render_risk wrote into it.

const [measure, hedged] = ["measure", "hedged"].map((id) => document.getElementById(id));

function drawExpiries() {
  const y = data.expiries[measure.value];
  draw("expiries", [{
    type: "bar", x: data.expiries.label, y,
    marker: { color: y.map((amount) => (amount < 0 ? MODEL : QUOTE)) },
    hovertemplate: "%{x}: %{y:,.6~r}<extra></extra>",
  }], {
    xaxis: { type: "category", automargin: true, tickangle: y.length > 10 ? -90 : "auto" },
    yaxis: axis(measure.selectedOptions[0].text, { zeroline: true, automargin: true }),
  });
}

function drawLadder(id, { spot, volatility }, change, range) {
  const middle = volatility.indexOf(0);
  const colour = (i) => (i < middle ? QUOTE : i > middle ? MODEL : "#1d2733");
  const reach = Math.max(middle, volatility.length - 1 - middle, 1);
  draw(id, volatility.map((shock, i) => ({
    x: spot, y: change[i], mode: "lines+markers",
    name: shock ? `${shock > 0 ? "+" : ""}${shock} points` : "same vol",
    opacity: shock ? 0.35 + (0.65 * Math.abs(i - middle)) / reach : 1,
    line: { color: colour(i), width: shock ? 1.3 : 2.2 }, marker: { size: 4 },
  })), {
    xaxis: axis("spot, %"),
    yaxis: axis("change in value", { zeroline: true, automargin: true, range }),
  });
}

function drawLadders(ladder, index) {
  const cells = [ladder.change, ladder.after ?? []].flat(2);
  const [low, high] = [Math.min(...cells), Math.max(...cells)];
  const room = (high - low) / 20 || 1;
  drawLadder(`ladder${index || ""}`, ladder, ladder.change, [low - room, high + room]);
  if (ladder.after) drawLadder(`after${index || ""}`, ladder, ladder.after, [low - room, high + room]);
}

function drawHedge() {
  const { strike, days, vega, quantity, label, type } = data.hedges[hedged.value];
  const largest = vega.reduce((most, x) => Math.max(most, Math.abs(x)), 1e-300);
  const order = [...vega.keys()].sort((a, b) => Math.abs(vega[a]) - Math.abs(vega[b]));
  const sorted = (values) => order.map((i) => values[i]);
  const shown = (x) => x.toLocaleString("en-US", { maximumSignificantDigits: 4 });
  draw("hedge", [{
    x: sorted(strike), y: sorted(days), mode: "markers", hoverinfo: "text",
    text: order.map((i) => (
      `<b>${asText(label[i])} ${strike[i]} ${type[i]}</b><br>vega ${shown(vega[i])}<br>buy ${shown(quantity[i])}`
    )),
    marker: {
      color: sorted(vega), cmin: -largest, cmax: largest, opacity: 0.9, line: { width: 0 },
      size: sorted(vega).map((x) => 3 + 17 * Math.sqrt(Math.abs(x) / largest)),
      colorscale: [[0, MODEL], [0.45, "#eab3bb"], [0.5, "#d3d8de"], [0.55, "#a4bfd6"], [1, QUOTE]],
      colorbar: { title: { text: "vega" }, thickness: 12 },
    },
  }], { xaxis: axis("strike"), yaxis: daysAxis() });
}

function drawDays({ date, change, value_at_risk }) {
  const traces = [{
    type: "bar", x: date, y: change, showlegend: false,
    marker: { color: change.map((x) => (value_at_risk !== null && -x > value_at_risk ? MODEL : QUOTE)) },
    hovertemplate: "%{x}: %{y:,.4~r}<extra></extra>",
  }, {
    x: [date[0], date.at(-1)], y: [-value_at_risk, -value_at_risk], mode: "lines", hoverinfo: "skip",
    name: "value at risk, 95%", line: { color: "#1d2733", width: 1.3 }, visible: value_at_risk !== null,
  }];
  draw("days", traces, {
    xaxis: datesAxis(), yaxis: axis("today's book in each day", { zeroline: true, automargin: true }),
    showlegend: true,
  });
}

if (data.days) drawDays(data.days);
measure.addEventListener("change", drawExpiries);
drawExpiries();
data.ladders?.forEach(drawLadders);
hedged?.addEventListener("change", drawHedge);
if (hedged) drawHedge();
