// The page's data, as packing.py wrote it, and small helpers.
// Names come from users. They enter the page only as text nodes, and a chart only through `chartText`.

const DATA = JSON.parse(document.getElementById("data").textContent);
const INK = "#1c2530";
const CHART_FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };

const byId = (id) => document.getElementById(id);

/** A table's columns, with their cells in place. */
function unpack(columns) {
  return columns.map((column) => ({ ...column, cells: DATA.lists[column.cells] }));
}

/** The cells of one column; none if the table lacks it. */
function cellsOf(columns, key) {
  return columns.find((column) => column.key === key)?.cells ?? [];
}

function rowCount(columns) {
  return columns[0]?.cells.length ?? 0;
}

/** The rows of one outage, without the column that names it. */
function rowsOfOutage(columns, outage) {
  const outages = cellsOf(columns, "outage");
  return columns
    .filter((column) => column.key !== "outage")
    .map((column) => ({ ...column, cells: column.cells.filter((_, row) => outages[row] === outage) }));
}

function create(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const numberFormats = new Map();

/** With at least so many decimals. Numbers come rounded, and a small shortfall keeps those that it needs. */
function formatNumber(value, digits = 0) {
  if (!numberFormats.has(digits)) {
    numberFormats.set(digits, new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: 8 }));
  }
  return numberFormats.get(digits).format(value || 0).replace("-", "−");
}

function rounded(value, digits) {
  return Number(value.toFixed(digits));
}

/** Plotly reads a few HTML tags and entities in any text. */
function chartText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function shortened(text, length) {
  return text.length <= length ? text : `${text.slice(0, length - 1)}…`;
}
