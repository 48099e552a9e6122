// The flight as a whole: its headline figures, charts and the table of UAVs.

const onlyDatagrams = (tasks) => tasks.length > 0 && tasks.every((task) => task.datagrams);

function drawHeadline({ result, slots, slot_s, tasks: stories }) {
  const { packets, tasks, delay_s } = result;
  document.title = `${result.scenario}, ${result.policy ?? result.router}: uav-swarm`;
  show("title", shorten(result.scenario, 60));
  const flown = `${plural(result.uavs, "UAV")}, ${Number((slots * slot_s).toFixed(2))} s`;
  const router = result.policy ? `policy ${result.policy}` : result.router;
  const cut = result.interrupted ? ", stopped early" : "";
  const warning = html("span", { class: "bad" }, " Not valid: the bridge did not keep up.");
  show("subtitle", `${flown}, ${router}, seed ${result.seed}${cut}`, result.valid === false && warning);
  const figures = [
    [percent(result.on_time), `of ${plural(packets.generated, "packet")} on time`],
    tasks.generated && !onlyDatagrams(stories) && [
      percent(result.tasks_on_time),
      `of ${plural(tasks.generated, "task")} on time`,
    ],
    result.poses && [percent(result.poses_on_time), "of poses on time"],
    [percent(result.loss), "of packets lost"],
    [delay_s.p50 === null ? "–" : `${count(1000 * delay_s.p50)} ms`, "median delay"],
  ];
  drawFigures(figures);
}

// Deadlines differ, so time is counted as a share of what each task was allowed.
function drawArrival({ tasks }) {
  const [packets, whole] = [new Map(), new Map()];
  for (const task of tasks) {
    for (const [used, arrived] of task.packets_used) add(packets, used, arrived);
    if (task.whole_used !== null) add(whole, task.whole_used, 1);
  }
  const right = most([...packets.keys(), ...whole.keys()], 1.1);
  const images = tasks.filter((task) => !task.datagrams);
  const steps = (amounts, total) => {
    const points = [[0, 0]];
    for (const [used, amount] of [...amounts].sort((a, b) => a[0] - b[0])) {
      const before = points.at(-1)[1];
      points.push([used, before], [used, before + amount / total]);
    }
    return [...points, [right, points.at(-1)[1]]];
  };
  const share = (ratio) => `${Math.round(100 * ratio)}%`;
  lineChart("arrival", {
    series: [
      { name: "packets", points: steps(packets, sum(tasks.map((task) => task.packets))) },
      !onlyDatagrams(tasks) && { name: "whole tasks", points: steps(whole, images.length) },
    ].filter(Boolean),
    right,
    top: 1,
    formatX: share,
    formatY: share,
    caption: "by the share of their time used",
    marks: (x, top, bottom) => [rule(x(1), top, x(1), bottom, "mark"), label(x(1), 8, "deadline")],
  });
}

// Returns a function that moves the chart's cursor to a slot.
function drawThroughput(data, traffic) {
  const bin = Math.max(1, Math.round(roundStep(data.slots * data.slot_s, 40) / data.slot_s));
  const rates = (key) => {
    const points = [];
    for (let first = 0; first < data.slots; first += bin) {
      const end = Math.min(first + bin, data.slots);
      const bytes = sum(traffic.slots.slice(first, end).map((slot) => slot[key]));
      const rate_mbps = (8e-6 * bytes) / ((end - first) * data.slot_s);
      points.push([first * data.slot_s, rate_mbps], [end * data.slot_s, rate_mbps]);
    }
    return points;
  };
  const series = [
    { name: "arrived", points: rates("arrived_bytes") },
    { name: "made", points: rates("made_bytes") },
  ];
  let cursor;
  const x = lineChart("throughput", {
    series,
    right: data.slots * data.slot_s,
    top: 1.05 * most(series.flatMap(({ points }) => points.map(([, rate]) => rate))) || 1,
    formatX: (time_s) => `${time_s} s`,
    formatY: String,
    caption: `means over ${Number((bin * data.slot_s).toFixed(3))} s`,
    marks: (_, top, bottom) => (cursor = rule(0, top, 0, bottom, "cursor")),
  });
  return (slot) => furnish(cursor, { transform: `translate(${x(slot * data.slot_s)})` });
}

function drawCauses(data, { waiting }) {
  const drops = new Map();
  const traced = data.tasks.flatMap((task) => task.drops).map(([, , ...rest]) => rest);
  for (const [reason, packets] of data.buffers ? Object.entries(data.result.drops) : traced) {
    add(drops, reasonLabel(data, reason), packets);
  }
  barChart("drops", drops, count, "loss");
  const total = sum([...waiting.values()]);
  barChart("waiting", waiting, (part) => percent(part / total), "waiting");
}

function drawOutages({ outages, names, slot_s }, pick) {
  byId("gaps").hidden = !outages?.length;
  if (!outages?.length) return;
  const toward = (metres, plus, minus) => `${count(Math.abs(metres))} m ${metres < 0 ? minus : plus}`;
  const columns = [
    { title: "UAV", value: (each) => names[each.node] },
    { title: "from", value: (each) => each.first * slot_s, format: seconds },
    { title: "for", value: (each) => each.slots * slot_s, format: seconds },
    { title: "on time", value: (each) => each.on_time, format: percent },
    outages.some((each) => each.item !== null) && { title: "toward waypoint", value: (each) => each.item, format: String },
    {
      title: "begins, from the ground station",
      value: ({ offset_m: [x, y] }) => `${toward(x, "east", "west")}, ${toward(y, "north", "south")}`,
    },
  ];
  const total_s = slot_s * sum(outages.map((each) => each.slots));
  show("gaps-title", `${plural(outages.length, "outage")}, of ${total_s.toFixed(1)} s in all`);
  show("outages", table(columns.filter(Boolean), outages, { pick }));
}

function drawUavs(data, traffic, pick) {
  const total = ({ tasks }, key) => sum(tasks.map((task) => Number(task[key])));
  const ratio = (part, all) => (all ? part / all : null);
  const time = (slots) => ({ node }) => slots[node] * data.slot_s || null;
  const named = ({ node }) => (data.kinds[node] === "UAV" ? "" : ` (${data.kinds[node]})`);
  const fill = (uav) => uav.peak / data.buffers[uav.node];
  const ofTasks = [
    { title: "tasks", value: (uav) => uav.tasks.length, format: count },
    {
      title: "tasks on time",
      value: (uav) => ratio(total(uav, "on_time"), uav.tasks.length),
      format: percent,
    },
  ];
  const columns = [
    { title: "name", value: (uav) => uav.name + named(uav) },
    ...(onlyDatagrams(data.tasks) ? [] : ofTasks),
    { title: "packets made", value: (uav) => total(uav, "packets"), format: count },
    {
      title: "packets on time",
      value: (uav) => ratio(total(uav, "packets_on_time"), total(uav, "packets")),
      format: percent,
    },
    { title: "relayed", value: (uav) => uav.relayed, format: count },
    { title: "lost here", value: (uav) => uav.lost, format: count },
    data.buffers
      ? { title: "fullest queue", value: fill, format: percent }
      : { title: "longest queue", value: (uav) => uav.peak, format: count },
    { title: "cut off", value: time(data.cut_off_slots), format: seconds },
  ];
  if (sum(data.failed_slots)) {
    columns.push({ title: "failed", value: time(data.failed_slots), format: seconds });
  }
  show("uavs", table(columns, traffic.nodes.slice(0, -1), { pick }));
}
