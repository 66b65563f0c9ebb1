// What the charts of every page share.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const [MODEL, QUOTE, MISSED] = ["#d1495b", "#30638e", "#e08700"];

// Plotly reads tags in its labels, and a label may come from the quote file.
const asText = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
const axis = (text, more) => ({ title: { text }, gridcolor: "#e6eaee", zeroline: false, ...more });
const daysAxis = () => axis("days to expiry", {
  type: "log", tickvals: [0.1, 0.3, 1, 3, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650],
});
const datesAxis = () => ({ type: "date", gridcolor: "#e6eaee", automargin: true });

function draw(id, traces, layout) {
  const common = {
    margin: { l: 60, r: 15, t: 30, b: 45 },
    font: { family: "system-ui, sans-serif", color: "#1d2733" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  const config = { responsive: true, displaylogo: false, showSendToCloud: false };
  Plotly.react(id, traces, { ...common, ...layout }, config);
}
