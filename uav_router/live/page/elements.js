// Builds elements. Every string becomes a text node, so a name can never become markup.
"use strict";

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

const byId = (id) => document.getElementById(id);
const html = (tag, ...parts) => furnish(document.createElement(tag), ...parts);
const svg = (tag, ...parts) => furnish(document.createElementNS(SVG_NAMESPACE, tag), ...parts);

function furnish(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

function show(id, ...children) {
  byId(id).replaceChildren();
  furnish(byId(id), {}, children);
}

const sum = (values) => values.reduce((total, value) => total + value, 0);
const most = (values, least = 0) => values.reduce((a, b) => Math.max(a, b), least);
const count = (number) => Math.round(number).toLocaleString("en");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const seconds = (time_s) => `${time_s.toFixed(2)} s`;

// Never rounds to all or to nothing.
function percent(ratio) {
  if (ratio === null) return "–";
  const shown = ratio > 0 && ratio < 1 ? Math.min(Math.max(ratio, 0.001), 0.999) : ratio;
  return `${(100 * shown).toFixed(1)}%`;
}

// Names often differ only at their ends, so it is the middle that goes.
function shorten(text, longest = 22) {
  const letters = [...text];
  const half = Math.floor((longest - 1) / 2);
  return letters.length > longest ? [...letters.slice(0, half), "…", ...letters.slice(-half)].join("") : text;
}

// A handler that returned false would cancel the key, and so trap the focus.
const onEnter = (act) => (event) => {
  if (event.key === "Enter") act();
};

function add(totals, key, amount) {
  totals.set(key, (totals.get(key) ?? 0) + amount);
}

// A column has a `title`, a row's `value` to sort by, and `format` if that value is a number.
// `cell` replaces what is shown. Only the first `limit` rows, as sorted, are drawn.
function table(columns, rows, { pick, limit = Infinity, sortable = true } = {}) {
  const body = html("tbody");
  const kind = (column) => (column.format ? { class: "number" } : {});
  const text = (column, value) => (value === null ? "–" : (column.format ?? String)(value));
  const cell = (column, row) =>
    html("td", kind(column), column.cell ? column.cell(row) : text(column, column.value(row)));

  function line(row) {
    const element = html("tr", {}, columns.map((column) => cell(column, row)));
    if (!pick) return element;
    element.onclick = () => pick(row);
    element.onkeydown = onEnter(() => pick(row));
    return furnish(element, { class: "pickable", tabindex: 0 });
  }

  function sortBy(column, head) {
    const sign = head.getAttribute("aria-sort") === "descending" ? 1 : -1;
    for (const other of heads) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const order = column.format ? (a, b) => a - b : Intl.Collator("en", { numeric: true }).compare;
    draw([...rows].sort((a, b) => sign * order(column.value(a), column.value(b))));
  }

  const draw = (sorted) => body.replaceChildren(...sorted.slice(0, limit).map(line));
  const heads = columns.map((column) => {
    if (!sortable) return html("th", kind(column), column.title);
    const head = html("th", kind(column), html("button", {}, column.title));
    head.onclick = () => sortBy(column, head);
    return head;
  });
  draw(rows);
  return html("table", {}, html("thead", {}, html("tr", {}, heads)), body);
}

const figure = ([value, name]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
const drawFigures = (figures) => show("figures", figures.filter(Boolean).map(figure));

function reveal() {
  byId("notice").hidden = true;
  document.querySelector("main").hidden = false;
}

// Unpacks the data and hands it to `start`. The body's `data-ready` tells that the page is drawn.
async function openReport(start) {
  const bytes = Uint8Array.from(atob(byId("data").textContent), (each) => each.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
  reveal();
  start(data);
  document.body.dataset.ready = "true";
}
