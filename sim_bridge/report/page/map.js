// The swarm from above, in one slot: all its traffic, or the paths of one task so far.

const GRADES = [[], ["poor", "under 95% on time"], ["unreached", "outage"]];

class SwarmMap {
  constructor(data, traffic) {
    this.data = data;
    this.traffic = traffic;
    const places = [data.ground_m, ...data.frames.flatMap((frame) => frame.position_m)];
    this.bounds = boundsOf(places);
    this.viewport = new Viewport(() => this.draw(...this.drawn));
  }

  draw(slot, task) {
    const { data } = this;
    this.drawn = [slot, task];
    this.drawLegend(task);
    const { clientWidth: width, clientHeight: height } = byId("map");
    const view = this.viewport.fit(this.bounds, width, height);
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
      data.stretches && this.courses(view),
      this.links(frame, at, task),
      task && this.rings(task, waited, at),
      this.arrows(flows, at, task ? task.packets : this.traffic.widest),
      nodes,
      task && lossLabels(lost, at, width),
      scaleBar(view, width, height),
    ];
    show("map", picture(width, height, "The swarm from above", parts));
  }

  // Each UAV's whole flight, and over it the stretches in which its packets were lost or late.
  courses(view) {
    const { frames, stride, stretches, names, slot_s } = this.data;
    const course = (node, part) => outline(part.map((frame) => view.project(frame.position_m[node])));
    const key = [view.scale, view.project([0, 0])].join();
    if (key !== this.coursesKey) {
      const whole = frames[0].position_m.map((_, node) => course(node, frames)).join("");
      const marks = stretches.map(([node, first, end, grade]) => {
        const part = frames.slice(Math.floor(first / stride), Math.ceil(end / stride) + 1);
        const about = `${names[node]}, from ${seconds(first * slot_s)} to ${seconds(end * slot_s)}: ${GRADES[grade][1]}`;
        return svg("path", { d: `${course(node, part)}h0.1`, class: GRADES[grade][0] }, tip(about));
      });
      this.coursesKey = key;
      this.drawnCourses = svg("g", {}, svg("path", { d: whole, class: "course" }), marks);
    }
    return this.drawnCourses;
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
      this.data.stretches && legendEntry("flight", rule(-10, 0, 10, 0, "course")),
      this.data.stretches?.length && GRADES.slice(1).map(([kind, text]) => legendEntry(text, rule(-8, 0, 8, 0, kind))),
      traffic,
    );
  }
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
