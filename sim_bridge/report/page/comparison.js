// Policies and routers on the same seeds. The first is the baseline.

const points = (ratio) => `${ratio < 0 ? "−" : "+"}${Math.abs(100 * ratio).toFixed(1)}`;

function describe({ mean, interval }) {
  if (mean === null) return "–";
  return interval ? `${points(mean)} [${interval.map(points).join(", ")}]` : points(mean);
}

function judge({ interval }) {
  if (!interval) return "one seed cannot tell";
  if (interval[0] > 0) return "▲ better";
  return interval[1] < 0 ? "▼ worse" : "no clear difference";
}

function drawMeans({ policies, seeds }, hasTasks) {
  const ratios = { on_time: "packets on time", tasks_on_time: "tasks on time", loss: "lost" };
  if (!hasTasks) delete ratios.tasks_on_time;
  const columns = Object.entries(ratios).flatMap(([key, title]) => [
    { title, value: (policy) => policy[key], format: percent },
    {
      title: "difference",
      value: (policy) => policy.difference?.[key].mean ?? 0,
      format: points,
      cell: (policy) => (policy.difference ? describe(policy.difference[key]) : "baseline"),
    },
  ]);
  show("means", table([{ title: "policy", value: (each) => each.policy }, ...columns], policies));
  const intervals = seeds.length > 1 ? "with 95% intervals" : "and one seed gives no interval";
  show("reading", `Differences are in points from the baseline, seed by seed, ${intervals}.`);
}

function drawDifferences({ policies: [baseline, ...others] }, key) {
  const bySeed = ({ runs }) =>
    runs.flatMap((run, n) => {
      const [own, base] = [run[key], baseline.runs[n][key]];
      return own === null || base === null ? [] : [{ value: own - base, seed: run.seed }];
    });
  const values = others.flatMap((each) => [
    ...bySeed(each).map(({ value }) => value),
    ...(each.difference[key].interval ?? []),
  ]);
  const [low, high] = [-most(values.map((value) => -value), 0.001), most(values, 0.001)];
  const [width, rowHeight] = [byId(key).clientWidth, 72];
  const bottom = 6 + rowHeight * others.length;
  const x = linear(low, high, 24, width - 24);
  const rows = others.map((policy, n) => {
    const estimate = policy.difference[key];
    const y = 6 + rowHeight * n + 44;
    const dot = ({ value, seed }) =>
      svg("circle", { cx: x(value), cy: y + 14, r: 3, class: "seed" }, tip(`seed ${seed}`));
    return [
      label(0, y - 32, tail(policy.policy), "start", "halo"),
      label(0, y - 18, `${describe(estimate)}, ${judge(estimate)}`, "start", "halo"),
      estimate.interval && rule(x(estimate.interval[0]), y, x(estimate.interval[1]), y, "line"),
      svg("rect", { x: x(estimate.mean) - 5, y: y - 5, width: 10, height: 10, class: "mean" }),
      bySeed(policy).map(dot),
    ];
  });
  const axis = bottomAxis((at) => x(at / 100), ticks(100 * low, 100 * high), 6, bottom, String);
  const zero = rule(x(0), 6, x(0), bottom, "mark");
  const legend = [
    legendEntry("mean", svg("rect", { x: -5, y: -5, width: 10, height: 10, class: "mean" })),
    legendEntry("95% interval", rule(-10, 0, 10, 0, "line")),
    legendEntry("one seed", svg("circle", { r: 3, class: "seed" })),
  ];
  const chart = picture(width, bottom + 22, "Differences from the baseline", axis, zero, rows);
  show(key, chart, html("div", { class: "legend" }, legend));
}

function drawSeeds({ policies, seeds }) {
  const columns = policies.map(({ policy, runs }) => ({
    title: tail(policy),
    value: (index) => runs[index].on_time,
    format: percent,
  }));
  const seed = { title: "seed", value: (index) => seeds[index] };
  show("seeds", table([seed, ...columns], [...seeds.keys()]));
}

openReport((data) => {
  for (const each of data.policies) {
    const { hello_s } = each.runs[0];
    if (hello_s) each.policy += ` (hello ${hello_s} s)`;
  }
  const runs = data.policies.flatMap((each) => each.runs);
  const hasTasks = data.policies[0].tasks_on_time !== null;
  document.title = `${data.scenario}, policies compared: uav-swarm`;
  show("title", shorten(data.scenario, 60));
  const flown = `${plural(data.uavs, "UAV")}, ${plural(data.seeds.length, "seed")}`;
  const baseline = `, against the baseline ${data.policies[0].policy}`;
  show("subtitle", flown, baseline, conditions(data, runs));
  drawEntrants(data.policies);
  drawMeans(data, hasTasks);
  const charted = ["on_time", "tasks_on_time"].filter((key) => {
    if (data.policies[0][key] === null) byId(key).parentElement.remove();
    return data.policies[0][key] !== null;
  });
  drawSeeds(data);
  const onWifi = data.policies.filter(({ runs }) => runs.every((run) => run.air));
  window.onresize = () => {
    for (const key of charted) drawDifferences(data, key);
    drawAir(onWifi.map(({ policy, runs }) => ({ name: tail(policy), air: meanAir(runs) })));
  };
  window.onresize();
});
