// Draws the waterfall from the JSON that page.render_explanation wrote into the page.

const shown = document.getElementById("shown");

function drawWaterfall() {
  const { parts } = data.falls[shown.value];
  const amounts = [...parts, parts.reduce((sum, x) => sum + x, 0)];
  const largest = Math.max(...amounts.map(Math.abs)) || 1;
  const digits = Math.min(Math.max(3 - Math.floor(Math.log10(largest)), 0), 8);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "exceptZero" };
  const text = amounts.map((x) => x.toLocaleString("en-US", format));
  const labels = [...data.labels, "change"];
  draw("waterfall", [{
    type: "waterfall", orientation: "h", x: amounts, y: labels, hoverinfo: "skip",
    measure: amounts.map((_, i) => (i < parts.length ? "relative" : "total")),
    increasing: { marker: { color: QUOTE } }, decreasing: { marker: { color: MODEL } },
    totals: { marker: { color: "#1d2733" } }, connector: { line: { color: "#9aa5b1", width: 1 } },
  }], {
    xaxis: axis("change in value", { zeroline: true, automargin: true }),
    // The amounts stand by the names, where no bar is too short or too long for them.
    yaxis: {
      autorange: "reversed", automargin: true, ticklabelstandoff: 8, tickvals: labels,
      ticktext: labels.map((label, i) => `${label}<br><b>${text[i]}</b>`),
    },
  });
}

shown.addEventListener("change", drawWaterfall);
drawWaterfall();
