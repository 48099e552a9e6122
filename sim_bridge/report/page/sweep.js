// Policies and routers along the values of one setting.

const MEASURES = {
  on_time: "Packets on time, %",
  tasks_on_time: "Tasks on time, %",
  worst_source_on_time: "The worst source's packets on time, %",
  poses_on_time: "Poses on time, %",
  delay_s: "Median delay of what arrived, ms",
};
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#555555", "#cc79a7", "#56b4e9", "#d55e00"];
// Outlines around the origin, so that curves differ in more than their colour.
const MARKERS = [
  "m-4,0a4,4 0 1,0 8,0a4,4 0 1,0 -8,0",
  "m-3.5,-3.5h7v7h-7z",
  "m0,-5l4.5,8h-9z",
  "m0,-5l5,5l-5,5l-5,-5z",
  "m0,5l4.5,-8h-9z",
];

const colour = (n) => COLOURS[n % COLOURS.length];
const marker = (n, x, y, ...more) =>
  svg("path", { d: `M${x},${y}${MARKERS[n % MARKERS.length]}`, fill: colour(n) }, more);
const stroke = (n, d) => svg("path", { d, fill: "none", stroke: colour(n), "stroke-width": 2 });

// Numbers stand on their scale, in order. Other values stand side by side, as they were given.
function placed(points) {
  const areNumbers = points.every(({ value }) => Number.isFinite(Number(value)));
  const all = points.map((point, n) => ({ ...point, at: areNumbers ? Number(point.value) : n }));
  return all.sort((a, b) => a.at - b.at);
}

function drawCurves(name, sweep, points) {
  const unit = name === "delay_s" ? 1000 : 100;
  const series = points[0].policies.map((_, n) =>
    points.flatMap(({ at, policies }) => {
      const { mean, margin } = policies[n].estimates[name];
      return mean === null ? [] : [{ at, mean: unit * mean, margin: unit * (margin ?? 0) }];
    }),
  );
  const top = unit === 100 ? 100 : 1.15 * most(series.flat().map(({ mean }) => mean), 1);
  const [width, ceiling, floor] = [byId(name).clientWidth, 12, 280];
  const x = linear(points[0].at, points.at(-1).at, 52, width - 24);
  const scale = linear(0, top, floor, ceiling);
  const y = (value) => scale(Math.min(Math.max(value, 0), top));
  const edge = (dots, sign) => dots.map(({ at, mean, margin }) => [x(at), y(mean + sign * margin)]);
  const band = (dots, n) => {
    const d = outline([...edge(dots, 1), ...edge(dots, -1).reverse()]);
    return dots.length > 0 && svg("path", { d, fill: colour(n), opacity: 0.13, class: "band" });
  };
  const curve = (dots, n) => [
    dots.length > 0 && stroke(n, outline(edge(dots, 0))),
    dots.map(({ at, mean, margin }) => {
      const text = `${points[0].policies[n].policy}: ${mean.toFixed(1)} ± ${margin.toFixed(1)}`;
      return marker(n, x(at), y(mean), tip(text));
    }),
  ];
  const named = new Map(points.map(({ at, value }) => [at, shorten(value, 12)]));
  const chart = picture(
    width,
    floor + 40,
    `${MEASURES[name]}, against ${sweep}`,
    bottomAxis(x, [...named.keys()], ceiling, floor, (at) => named.get(at)),
    label((52 + width) / 2, floor + 30, sweep),
    ticks(0, top, 5).map((value) => [
      rule(42, y(value), width - 14, y(value), "grid"),
      label(36, y(value), String(value), "end", "tick"),
    ]),
    series.map(band),
    series.map(curve).reverse(),
  );
  const legend = points[0].policies.map(({ policy }, n) =>
    legendEntry(tail(policy), stroke(n, "M-11,0H11"), marker(n, 0, 0)),
  );
  show(name, chart, html("div", { class: "legend" }, legend));
}

function drawMeans(sweep, points) {
  const cell = ({ estimates: { on_time }, runs: [{ hello_s }] }) =>
    percent(on_time.mean) +
    (on_time.margin === null ? "" : ` ± ${(100 * on_time.margin).toFixed(1)}`) +
    (hello_s ? ` (hello ${hello_s} s)` : "");
  const columns = points[0].policies.map(({ policy }, n) => ({
    title: tail(policy),
    format: percent,
    cell: (point) => cell(point.policies[n]),
  }));
  const value = { title: sweep, value: (point) => point.value };
  show("means", table([value, ...columns], points, { sortable: false }));
}

openReport((data) => {
  const points = placed(data.points);
  const flown = points.flatMap(({ policies }) => policies);
  const names = Object.keys(MEASURES).filter((name) =>
    flown.some(({ estimates }) => estimates[name].mean !== null),
  );
  document.title = `${data.scenario}, along ${data.sweep}: uav-swarm`;
  show("title", shorten(data.scenario, 60));
  const bands = data.seeds.length > 1 ? "; bands are 95% intervals" : ", which gives no interval";
  const runs = flown.flatMap((each) => each.runs);
  show("subtitle", plural(data.seeds.length, "seed"), bands, conditions(data, runs));
  const section = (name) =>
    html("section", {}, html("h2", {}, MEASURES[name]), html("div", { id: name }));
  show("curves", names.map(section));
  drawMeans(data.sweep, points);
  drawEntrants(points[0].policies);
  window.onresize = () => names.forEach((name) => drawCurves(name, data.sweep, points));
  window.onresize();
});
