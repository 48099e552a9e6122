// Axes, lines and bars, drawn at the width that the page has for them.

const linear = (low, high, from, to) => (value) =>
  from + ((value - low) / (high - low || 1)) * (to - from);

function roundStep(span, steps) {
  const power = 10 ** Math.floor(Math.log10(span / steps));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= span / steps);
}

function ticks(low, high, steps = 6) {
  const step = roundStep(high - low || 1, steps);
  const values = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9; n++) {
    values.push(Number((n * step).toPrecision(12)));
  }
  return values;
}

const rule = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });
const label = (x, y, text, anchor = "middle", kind = "") =>
  svg("text", { x, y, dy: "0.35em", "text-anchor": anchor, class: kind }, text);
const tip = (text) => svg("title", {}, text);
const outline = (points) => `M${points.map((point) => point.map((n) => n.toFixed(1))).join("L")}`;
const cross = (x, y, r) => {
  const d = `M${x - r},${y - r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`;
  return svg("path", { d, class: "cross" });
};
const picture = (width, height, about, ...parts) =>
  svg("svg", { width, height, role: "img", "aria-label": about }, parts);

function legendEntry(text, ...parts) {
  const sample = svg("svg", { width: 22, height: 18, viewBox: "-11 -9 22 18" }, parts);
  return html("span", {}, sample, text);
}

function bottomAxis(x, values, top, bottom, format) {
  return values.map((value) => [
    rule(x(value), top, x(value), bottom, "grid"),
    label(x(value), bottom + 11, format(value), "middle", "tick"),
  ]);
}

// Draws one or two series of [x, y] from the origin on, and returns the scale of x.
function lineChart(id, { series, right, top, formatX, formatY, caption, marks = () => [] }) {
  const width = byId(id).clientWidth;
  const [ceiling, floor] = [18, 190];
  const x = linear(0, right, 42, width - 18);
  const y = linear(0, top, floor, ceiling);
  const kinds = ["line", "line second"];
  const chart = picture(
    width,
    floor + 22,
    caption,
    bottomAxis(x, ticks(0, right), ceiling, floor, formatX),
    ticks(0, top, 5).map((value) => [
      rule(x(0), y(value), x(right), y(value), "grid"),
      label(x(0) - 6, y(value), formatY(value), "end", "tick"),
    ]),
    series.map(({ points }, n) =>
      svg("path", { class: kinds[n], d: outline(points.map(([a, b]) => [x(a), y(b)])) }),
    ),
    marks(x, ceiling, floor),
  );
  const legend = series.map(({ name }, n) => legendEntry(name, rule(-11, 0, 11, 0, kinds[n])));
  legend.push(html("span", { class: "caption" }, caption));
  show(id, chart, html("div", { class: "legend" }, legend));
  return x;
}

function barChart(id, totals, format, kind) {
  const rows = [...totals].sort((a, b) => b[1] - a[1]);
  if (!rows.length) return show(id, html("p", { class: "note" }, "None."));
  const [width, left] = [byId(id).clientWidth, 125];
  const length = linear(0, rows[0][1], 1, width - left - 64);
  const bars = rows.map(([name, value], n) => [
    label(left - 8, 13 + 19 * n, name, "end"),
    svg("rect", { x: left, y: 7 + 19 * n, width: length(value), height: 12, class: kind }),
    label(left + length(value) + 6, 13 + 19 * n, format(value), "start"),
  ]);
  const about = rows.map(([name, value]) => `${name} ${format(value)}`).join(", ");
  show(id, picture(width, 19 * rows.length + 14, about, bars));
}
