// The list of tasks, and the story of one.

const MOST_LISTED = 1000;
const MOST_LANES = 5;
const MOST_PATHS = 8;
const LANE_HEIGHT = 30;

function outcome(task) {
  if (task.on_time) return "✓ on time";
  return html("span", { class: "bad" }, `✕ ${task.verdict}`);
}

function drawTaskList(data, pick) {
  const source = byId("source").value;
  const tasks = data.tasks
    .filter((task) => !source || task.source === Number(source))
    .filter((task) => !(byId("missed").checked && task.on_time));
  const columns = [
    { title: "task", value: (task) => task.number, format: count },
    { title: "from", value: (task) => shorten(data.names[task.source]) },
    { title: "made", value: (task) => task.born * data.slot_s, format: seconds },
    {
      title: "MB",
      value: (task) => task.bytes / 1e6,
      format: (size) => size.toFixed(2),
    },
    { title: "on time", value: (task) => task.packets_on_time / task.packets, format: percent },
    { title: "outcome", value: (task) => task.verdict, cell: outcome },
  ];
  const cut = tasks.length > MOST_LISTED ? ` The first ${count(MOST_LISTED)} are listed.` : "";
  show(
    "hint",
    `${count(tasks.length)} of ${plural(data.tasks.length, "task")}.${cut}`,
    data.tasks.some((task) => task.datagrams) && " One second of a source's datagrams is a task.",
    tasks.length && " Click one to see where its packets went and waited.",
  );
  show("tasks", table(columns, tasks, { pick, limit: MOST_LISTED }));
}

// Returns a function that moves the timeline's cursor to a slot.
function drawStory(data, task, seek) {
  const made = seconds(task.born * data.slot_s);
  const to = task.destination === data.names.length - 1 ? [] : [task.destination];
  const from = [task.source, ...to].map((node) => shorten(data.names[node], 40)).join(" to ");
  const until = seconds((task.born + task.making) * data.slot_s);
  const title = task.datagrams
    ? `Datagrams from ${from}, made from ${made} to ${until}`
    : `Task ${task.number} from ${from}, made at ${made}`;
  show("task-title", title, html("br"), outcome(task));
  show("words", task.words.map((sentence) => html("li", {}, sentence)));
  drawPaths(data, task);
  return drawTimeline(data, task, seek);
}

// A lane for each node and cause, in the order that they began. The least of them share one.
function waitingLanes(data, task) {
  const lanes = new Map();
  for (const [slot, node, cause, packets] of task.waits) {
    const key = `${node} ${cause}`;
    const title = [shorten(data.names[node]), data.causes[cause]];
    if (!lanes.has(key)) lanes.set(key, { title, kind: "waiting", packets: new Map() });
    add(lanes.get(key).packets, slot, packets);
  }
  const cost = (lane) => sum([...lane.packets.values()]);
  const ranked = [...lanes.values()].sort((a, b) => cost(b) - cost(a));
  if (ranked.length <= MOST_LANES) return [...lanes.values()];
  const minor = ranked.slice(MOST_LANES - 1);
  const title = ["elsewhere", `${minor.length} shorter waits`];
  const rest = { title, kind: "waiting", packets: new Map() };
  for (const lane of minor) for (const [slot, n] of lane.packets) add(rest.packets, slot, n);
  return [...[...lanes.values()].filter((lane) => !minor.includes(lane)), rest];
}

function runningLane(title, kind, rows, end) {
  const packets = new Map();
  for (const row of rows) {
    for (let slot = Math.min(row[0], end - 1); slot < end; slot++) add(packets, slot, row.at(-1));
  }
  return { title: [title, "so far"], kind, packets };
}

function drawTimeline(data, task, seek) {
  const early = task.end - task.born < task.allowed / 2; // then its deadline is off the chart
  const end = (early ? task.end : Math.max(task.end, task.last)) + 2;
  const deadline = task.datagrams ? "last deadline" : "deadline";
  const sent = { title: ["in the air", "on any link"], kind: "sent", packets: new Map() };
  for (const [slot, , , packets] of task.hops) add(sent.packets, slot, packets);
  const lanes = [...waitingLanes(data, task), sent];
  lanes.push(runningLane("arrived", "arrived", task.arrivals, end));
  if (task.drops.length) lanes.push(runningLane("lost", "loss", task.drops, end));
  const width = byId("timeline").clientWidth;
  const [left, right, top] = [122, width - 50, 16];
  const bottom = top + lanes.length * LANE_HEIGHT;
  const x = linear(task.born, end, left, right);
  const drawLane = ({ title, kind, packets }, n) => {
    const base = top + (n + 1) * LANE_HEIGHT;
    const bars = [...packets].map(([slot, waiting]) => {
      const height = Math.max(1, (LANE_HEIGHT - 4) * Math.min(1, waiting / task.packets));
      return `M${x(slot)},${base}v${-height}H${x(slot + 1)}V${base}Z`;
    });
    return [
      label(0, base - 20, title[0], "start"),
      label(0, base - 8, title[1], "start", "tick"),
      svg("path", { d: bars.join(""), class: kind }),
      rule(0, base, width, base, "grid"),
      label(width, base - 13, count(Math.ceil(most([...packets.values()]))), "end"),
    ];
  };
  const times = ticks(task.born * data.slot_s, end * data.slot_s);
  const cursor = rule(0, top, 0, bottom, "cursor");
  const chart = picture(
    width,
    bottom + 20,
    "Packets waiting at each node, over time",
    bottomAxis((time_s) => x(time_s / data.slot_s), times, top, bottom, (time_s) => `${time_s} s`),
    lanes.map(drawLane),
    !early && rule(x(task.last + 1), top - 2, x(task.last + 1), bottom, "mark"),
    early
      ? label(right, 7, `${deadline} at ${seconds((task.last + 1) * data.slot_s)} →`, "end")
      : label(x(task.last + 1), 7, deadline, "end"),
    label(width, 7, "most", "end", "tick"),
    cursor,
  );
  chart.onclick = (event) => {
    const across = event.clientX - chart.getBoundingClientRect().left;
    seek(Math.max(task.born, Math.floor(linear(left, right, task.born, end)(across))));
  };
  show("timeline", chart);
  return (slot) => {
    const visibility = slot >= task.born && slot < end ? "visible" : "hidden";
    furnish(cursor, { transform: `translate(${x(slot + 0.5)})`, visibility });
  };
}

function drawPaths(data, task) {
  const fate = ([, name]) => (name === "arrived" ? "on time" : reasonLabel(data, name));
  const names = ([route]) => route.map((node) => shorten(data.names[node])).join(" → ");
  const marked = (path) =>
    path[1] === "arrived" ? "✓ on time" : html("span", { class: "bad" }, `✕ ${fate(path)}`);
  const columns = [
    { title: "packets", value: ([, , packets]) => packets, format: count },
    { title: "path", value: names },
    { title: "fate", value: fate, cell: marked },
  ];
  const others = task.paths.length - MOST_PATHS;
  const more = others > 0 && html("button", {}, `Show ${plural(others, "more path")}`);
  if (more) more.onclick = () => show("paths", table(columns, task.paths));
  show("paths", table(columns, task.paths, { limit: MOST_PATHS }), more);
}
