// The swarm from above, in one slot: all its traffic, or the paths of one task so far.

const NODE_RADIUS = 9;
const WIDEST_ARROW = 10;
const MAP_MARGIN = 34;
const SHAPES = {
  UAV: (r) => svg("circle", { r, class: "shape" }),
  relay: (r) => svg("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r, class: "shape" }),
  antenna: (r) => svg("path", { d: `M0,${-r}L${r},0L0,${r}L${-r},0Z`, class: "shape" }),
  ground: (r) => svg("path", { d: `M0,${-r}L${r},${r}H${-r}Z`, class: "shape" }),
};

class SwarmMap {
  constructor(data, traffic) {
    this.data = data;
    this.traffic = traffic;
    const places = [data.ground_m, ...data.frames.flatMap((frame) => frame.position_m)];
    this.bounds = [0, 1].map((axis) => {
      const values = places.map((place) => place[axis]);
      return [-most(values.map((value) => -value), -Infinity), most(values, -Infinity)];
    });
    this.zoom = 1;
    this.pan = [0, 0]; // in pixels of the whole view
    this.wireControls();
  }

  wireControls() {
    const move = (factor, across = 0, down = 0) => {
      this.zoom = Math.min(Math.max(this.zoom * factor, 1), 64);
      const pan = [this.pan[0] + across / this.zoom, this.pan[1] + down / this.zoom];
      this.pan = this.zoom > 1 ? pan : [0, 0];
      this.draw(...this.drawn);
    };
    byId("closer").onclick = () => move(2);
    byId("wider").onclick = () => move(0.5);
    byId("map").onpointermove = (event) => {
      if (event.buttons && this.zoom > 1) move(1, event.movementX, event.movementY);
    };
  }

  draw(slot, task) {
    const { data } = this;
    this.drawn = [slot, task];
    this.drawLegend(task);
    const { clientWidth: width, clientHeight: height } = byId("map");
    const view = this.fit(width, height);
    const frame = data.frames[Math.floor(slot / data.stride)];
    const places = [...frame.position_m, data.ground_m];
    const at = places.map(view.project);
    const { flows, queues, waited, lost } = task ? taskSoFar(task, slot) : this.traffic.slots[slot];
    const involved = new Set([task?.source, task?.destination, ...[...flows.keys()].flatMap(linkEnds)]);
    const nodes = places.map((place, node) => {
      const states = [
        frame.failed.includes(node) && "failed",
        frame.cut_off.includes(node) && "cut-off",
        task && node === task.source && "source",
        task && !involved.has(node) && "aside",
      ].filter(Boolean);
      return this.node(node, at[node], place[2], states, Math.round(queues?.get(node) ?? 0));
    });
    const parts = [
      this.links(frame, at, task),
      task && this.rings(task, waited, at),
      this.arrows(flows, at, task ? task.packets : this.traffic.widest),
      nodes,
      task && lossLabels(lost, at, width),
      scaleBar(view, width, height),
    ];
    show("map", picture(width, height, "The swarm from above", parts));
  }

  // North is up, unless a field that is long from south to north fits far better on its side.
  fit(width, height) {
    const [east, north] = this.bounds.map(([low, high]) => Math.max(high - low, 10));
    const [middleX, middleY] = this.bounds.map(([low, high]) => (low + high) / 2);
    const fitting = (across, up) =>
      Math.min((width - 3 * MAP_MARGIN) / across, (height - 2 * MAP_MARGIN) / up);
    const turned = north > 2 * east && fitting(north, east) > fitting(east, north);
    const scale = this.zoom * (turned ? fitting(north, east) : fitting(east, north));
    const [panX, panY] = this.pan.map((pixels) => this.zoom * pixels);
    const project = ([x, y]) => {
      const [across, down] = turned ? [y - middleY, x - middleX] : [x - middleX, middleY - y];
      return [width / 2 + panX + scale * across, height / 2 + panY + scale * down];
    };
    return { project, scale, turned };
  }

  links(frame, at, task) {
    const bits = atob(frame.links);
    const lines = [];
    for (let one = 0, pair = 0; one < at.length; one++) {
      for (let other = one + 1; other < at.length; other++, pair++) {
        const linked = bits.charCodeAt(pair >> 3) & (128 >> (pair & 7));
        if (linked) lines.push(outline([at[one], at[other]]));
      }
    }
    const opacity = Math.min(1, Math.max(0.15, 50 / lines.length)) * (task ? 0.6 : 1);
    return svg("path", { d: lines.join(""), class: "link", opacity });
  }

  arrows(flows, at, widest) {
    const sent = new Map();
    for (const [key, packets] of flows) add(sent, linkEnds(key)[0], packets);
    return [...flows].map(([key, packets]) => {
      const [sender, receiver] = linkEnds(key);
      const width = Math.max(1, WIDEST_ARROW * Math.min(1, packets / widest));
      const about =
        `${this.data.names[sender]} → ${this.data.names[receiver]}: ${plural(packets, "packet")},` +
        ` ${percent(packets / sent.get(sender))} of its split`;
      return furnish(arrow(at[sender], at[receiver], width, NODE_RADIUS + 1), {}, tip(about));
    });
  }

  // A ring's area is the time waited. The largest is all packets for all the time allowed.
  rings(task, waited, at) {
    return [...waited].map(([node, packetSlots]) => {
      const share = packetSlots / task.packets / task.allowed;
      const r = Math.sqrt((NODE_RADIUS + 2) ** 2 + 1800 * share);
      return svg("circle", { cx: at[node][0], cy: at[node][1], r, class: "ring" });
    });
  }

  node(node, [x, y], height_m, states, queue) {
    const { names, kinds, buffers } = this.data;
    const numbered = names[node] === `uav${node + 1}` && kinds[node] === "UAV";
    const hangs = ["ground", "antenna"].includes(kinds[node]);
    const within = buffers ? ` in a buffer of ${count(buffers[node])}` : "";
    const about = [
      `${names[node]}: ${count(height_m)} m up`,
      ...states.filter((state) => state !== "aside"),
      ...(queue ? [`${count(queue)} packets wait${within}`] : []),
    ];
    return svg(
      "g",
      { class: ["node", kinds[node], ...states].join(" "), transform: `translate(${x},${y})` },
      tip(about.join(", ")),
      SHAPES[kinds[node]](NODE_RADIUS),
      states.includes("failed") && cross(0, 0, NODE_RADIUS + 1),
      numbered
        ? label(0, 0, String(node + 1), "middle", "inside halo")
        : label(0, hangs ? 19 : -19, shorten(names[node]), "middle", "halo"),
      queue && gauge(NODE_RADIUS + 3, queue / (buffers?.[node] ?? this.traffic.longest)),
    );
  }

  drawLegend(task) {
    const { kinds, frames } = this.data;
    const sample = (kind, state = "") =>
      svg("g", { class: `node ${kind} ${state}` }, SHAPES[kind](6));
    const wide = arrow([-11, 0], [11, 0], WIDEST_ARROW, 0);
    const traffic = task
      ? [
          legendEntry(`all its ${count(task.packets)} packets`, wide),
          legendEntry("time waited", svg("circle", { r: 7, class: "ring" })),
        ]
      : [
          legendEntry(`${plural(this.traffic.widest, "packet")} a slot`, wide),
          legendEntry("queue", gauge(-3, 0.6)),
        ];
    const occurs = (state) => frames.some((frame) => frame[state].length);
    show(
      "legend",
      [...new Set(kinds)].map((kind) => legendEntry(kind, sample(kind))),
      occurs("cut_off") && legendEntry("cut off", sample("UAV", "cut-off")),
      occurs("failed") && legendEntry("failed", sample("UAV"), cross(0, 0, 7)),
      legendEntry("link", rule(-10, 0, 10, 0, "link")),
      traffic,
    );
  }
}

function arrow([x, y], [toX, toY], width, gap) {
  const length = Math.hypot(toX - x, toY - y);
  const start = Math.min(gap, length / 4);
  const end = length - start;
  const neck = Math.max(start, end - 6 - width / 2);
  const side = [[start, width / 2], [neck, width / 2], [neck, width / 2 + 3]];
  const points = [...side, [end, 0], ...side.map(([along, off]) => [along, -off]).reverse()];
  const degrees = (Math.atan2(toY - y, toX - x) * 180) / Math.PI;
  const transform = `translate(${x},${y}) rotate(${degrees})`;
  return svg("path", { d: `${outline(points)}Z`, class: "arrow", transform });
}

function gauge(x, fill) {
  const height = Math.max(1.5, 18 * Math.min(fill, 1));
  return [
    svg("rect", { x, y: -9, width: 7, height: 18, class: "gauge" }),
    svg("rect", { x: x + 0.5, y: 9 - height, width: 6, height, class: "waiting" }),
  ];
}

// The labels point away from the middle of the losses, which keeps those of neighbours apart.
function lossLabels(lost, at, width) {
  const middle = sum([...lost.keys()].map((node) => at[node][0])) / lost.size;
  return [...lost].map(([node, packets]) => {
    const [x, y] = at[node];
    const leftward = x > width - 100 || (x < middle && x > 100);
    const [offset, anchor] = leftward ? [-14, "end"] : [14, "start"];
    return label(x + offset, y, `✕ ${count(packets)} lost`, anchor, "loss halo");
  });
}

function scaleBar({ scale, turned }, width, height) {
  const length_m = roundStep(width / scale, 14);
  return [
    svg("path", { d: `M2,${height - 12}v5h${length_m * scale}v-5`, class: "shape" }),
    label(2, height - 22, `${length_m} m`, "start", "tick"),
    label(2, 8, turned ? "north →" : "north ↑", "start", "tick"),
  ];
}
