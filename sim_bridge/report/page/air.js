// Where the air went on a Wi-Fi channel: a stacked bar for each flight, and the same as a table.

const AIR_USES = {
  data: "data",
  retries: "retries",
  mac_acks: "802.11 acknowledgements",
  router_acks: "router's acknowledgements",
  control: "control",
};
const AIR_ROW_HEIGHT = 40;

// A row has a `name`, and the `air` of a result. The parts keep their order, so that colour is
// never all that tells them apart.
function drawAir(rows) {
  byId("air").hidden = !rows.length;
  if (!rows.length) return;
  const uses = Object.entries(AIR_USES);
  const width = byId("air-chart").clientWidth;
  const right = most(rows.map(({ air }) => air.total), 1);
  const x = linear(0, right, 10, width - 20);
  const bottom = AIR_ROW_HEIGHT * rows.length + 4;
  const bars = rows.map(({ name, air }, n) => {
    const y = AIR_ROW_HEIGHT * n + 20;
    let before = 0;
    const parts = uses.map(([use, title]) => {
      const place = { x: x(before), y, width: x(air[use]) - x(0), height: 16 };
      before += air[use];
      return svg("rect", { ...place, class: `use ${use}` }, tip(`${title}: ${percent(air[use])}`));
    });
    return [label(x(0), y - 9, `${name}: ${percent(air.total)}`, "start", "halo"), parts];
  });
  const axis = bottomAxis(x, ticks(0, right), 4, bottom, (share) => `${Math.round(100 * share)}%`);
  const sample = (use) => svg("rect", { x: -6, y: -6, width: 12, height: 12, class: `use ${use}` });
  show(
    "air-chart",
    picture(width, bottom + 22, "The time on the air, by its use", axis, bars),
    html("div", { class: "legend" }, uses.map(([use, title]) => legendEntry(title, sample(use)))),
  );
  const columns = [...uses, ["busy_max", "busiest node hears"]].map(([key, title]) => ({
    title,
    value: ({ air }) => air[key],
    format: percent,
  }));
  show("air-table", table([{ title: "router", value: ({ name }) => name }, ...columns], rows));
}

function meanAir(runs) {
  const keys = [...Object.keys(AIR_USES), "total", "busy_max"];
  const mean = (key) => sum(runs.map(({ air }) => air[key])) / runs.length;
  return Object.fromEntries(keys.map((key) => [key, mean(key)]));
}
