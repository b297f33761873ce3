"use strict";

const PAGE_SIZE = 25;
const TEXT_COLUMNS = 3;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  // Only buttons that work offline, and send the data nowhere.
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
};

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const headings = [...byId("settlement").tHead.rows[0].cells];
const collator = new Intl.Collator("en", { numeric: true });
const uplift = headings.findIndex((cell) => cell.textContent === "Uplift");
const view = { column: uplift, descending: true, page: 0 };
const chosenRule = () => data.rules[byId("rule").selectedIndex];

function draw(name, figure) {
  const chart = byId(`chart-${name}`);
  chart.style.height = `${figure.layout.height}px`;
  const traces = figure.data.map((trace) => ({ x: data.times, ...trace }));
  // Plotly keeps a reader's zoom in the layout that it is given.
  return Plotly.newPlot(chart, traces, structuredClone(figure.layout), CONFIG);
}

function showDay() {
  const { days } = chosenRule();
  byId("days").hidden = days.length === 0;
  byId("no-days").hidden = days.length > 0;
  if (days.length === 0) return null;
  const { account, chart } = days[byId("day").selectedIndex];
  byId("account").textContent = account;
  return draw("day", chart);
}

async function showMarket() {
  const { prices, note, duration } = data.markets[byId("market").selectedIndex];
  byId("prices-note").textContent = note;
  await draw("prices", prices);
  await draw("duration", duration);
}

function sortedRows() {
  const { column, descending } = view;
  const wanted = byId("filter").value.trim().toLowerCase();
  const matches = (row) =>
    row.slice(0, TEXT_COLUMNS).some((text) => text.toLowerCase().includes(wanted));
  // Two unbounded losses differ by NaN, which counts as a tie.
  const compare = column < TEXT_COLUMNS ? collator.compare : (a, b) => Number(a) - Number(b) || 0;
  return chosenRule()
    .settlement.rows.filter(matches)
    .sort((a, b) => (descending ? -1 : 1) * compare(a[column], b[column]));
}

function tableRow(values, format) {
  const row = document.createElement("tr");
  values.forEach((value, column) => {
    row.insertCell().textContent = column < TEXT_COLUMNS ? value : format(value);
  });
  return row;
}

function moneyFormat(decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const { format } = new Intl.NumberFormat("en", digits);
  return (value) => {
    if (value === null) return "not computed";
    if (Number(value) === Infinity) return "unbounded";
    return format(Math.abs(value) < 0.5 * 10 ** -decimals ? 0 : value).replace("-", "−");
  };
}

function totalOf(rows, column) {
  if (column < TEXT_COLUMNS) return column === 0 ? "Total" : "";
  if (rows.some((row) => row[column] === null)) return null;
  return rows.reduce((sum, row) => sum + Number(row[column]), 0);
}

function showSettlement(page = 0) {
  view.page = page;
  const table = byId("settlement");
  const rows = sortedRows();
  const format = moneyFormat(chosenRule().settlement.decimals);
  const first = page * PAGE_SIZE;
  const shown = rows.slice(first, first + PAGE_SIZE);
  const totals = headings.map((_, column) => totalOf(rows, column));
  table.tBodies[0].replaceChildren(...shown.map((row) => tableRow(row, format)));
  table.tFoot.replaceChildren(tableRow(totals, format));

  const order = view.descending ? "descending" : "ascending";
  headings.forEach((cell, at) => cell.setAttribute("aria-sort", at === view.column ? order : "none"));
  const [from, to, all] = [first + 1, first + shown.length, rows.length].map((count) =>
    count.toLocaleString("en"),
  );
  byId("shown").textContent = rows.length ? `${from} to ${to} of ${all}` : "No match";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_SIZE >= rows.length;
}

async function showRule() {
  const rule = chosenRule();
  showSettlement();
  byId("day").replaceChildren(...rule.days.map((day) => new Option(day.title)));
  await draw("map", rule.map);
  await showDay();
}

async function start() {
  for (const [name, figure] of Object.entries(data.charts)) {
    // Let the browser paint between charts, so that the text can be read at once.
    await new Promise((resolve) => setTimeout(resolve));
    await draw(name, figure);
  }
  await showMarket();
  await showRule();
  document.body.dataset.ready = "true";
}

headings.forEach((cell, column) =>
  cell.addEventListener("click", () => {
    view.descending = column === view.column ? !view.descending : column >= TEXT_COLUMNS;
    view.column = column;
    showSettlement();
  }),
);
byId("rule").addEventListener("change", showRule);
byId("market").addEventListener("change", showMarket);
byId("day").addEventListener("change", showDay);
byId("filter").addEventListener("input", () => showSettlement());
byId("previous").addEventListener("click", () => showSettlement(view.page - 1));
byId("next").addEventListener("click", () => showSettlement(view.page + 1));
start();
