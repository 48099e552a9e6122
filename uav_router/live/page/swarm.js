// One picture of the swarm, as a map and a table. The live page and a record's replay both use it.

const ABOUT_TO_DROP_S = 10;
const LINK_KINDS = { weak: "weak link", fair: "fair", good: "good", breaking: "about to break" };
const MOST_LABELLED_FLOWS = 24;

const isAboutToDrop = (node) =>
  node.state === "ok" && Boolean(node.hops) && (node.time_to_loss_s ?? Infinity) < ABOUT_TO_DROP_S;

function troublesOf(node) {
  const silence = node.age_s === null ? "no report yet" : `no report for ${count(node.age_s)} s`;
  return [
    node.state === "lost" && ["error", "out of reach"],
    node.state === "stale" && ["warning", silence],
    isAboutToDrop(node) && ["error", `its last path ends in ${count(node.time_to_loss_s)} s`],
    ...(node.problems ?? []),
  ].filter(Boolean);
}

class SwarmView {
  constructor() {
    this.viewport = new Viewport(() => this.drawMap());
    this.columnOf = new Map();
    this.bounds = undefined;
    this.chosen = undefined;
    // The rows and shapes are made anew several times a second, so their parents take the choice.
    for (const id of ["map", "nodes"]) {
      byId(id).addEventListener("pointerdown", (event) => this.choose(event.target));
    }
    byId("nodes").onkeydown = (event) => event.key === "Enter" && this.choose(event.target);
    window.addEventListener("resize", () => this.picture && this.drawMap());
  }

  choose(target) {
    const id = Number(target.closest("[data-id]")?.dataset.id);
    if (!id) return;
    this.chosen = id === this.chosen ? undefined : id;
    this.draw(this.picture);
  }

  draw(picture) {
    this.picture = picture;
    this.byId = new Map(picture.nodes.map((node) => [node.id, node]));
    if (!this.byId.has(this.chosen)) this.chosen = undefined;
    this.drawFigures();
    this.drawTable();
    this.drawMap();
  }

  drawFigures() {
    const { nodes } = this.picture;
    const lost = nodes.filter((node) => node.state === "lost").length;
    drawFigures([
      [count(nodes.length - lost), "in reach"],
      [count(nodes.filter(isAboutToDrop).length), "about to drop out"],
      [count(lost), "out of reach"],
    ]);
  }

  drawTable() {
    const of = (key) => (node) => node[key] ?? null;
    const words = (node) =>
      troublesOf(node).map(([level, text]) => html("div", level === "error" ? { class: "bad" } : {}, text));
    const columns = [
      { title: "node", value: of("name") },
      { title: "hops", value: of("hops"), format: count },
      { title: "delivery", value: of("delivery"), format: percent },
      { title: "delay", value: of("delay_s"), format: (delay_s) => `${count(1000 * delay_s)} ms` },
      { title: "queue", value: of("queue_packets"), format: count },
      { title: "air", value: of("air"), format: (share) => `${count(100 * share)}%` },
      { title: "problems", cell: words },
    ];
    const rank = (node) => Number(troublesOf(node).some(([level]) => level === "error"));
    const rows = [...this.picture.nodes].sort((a, b) => rank(b) - rank(a) || a.id - b.id);
    const focused = document.activeElement?.dataset.id;
    show("nodes", table(columns, rows, { sortable: false }));
    byId("nodes").querySelectorAll("tbody tr").forEach((row, n) => {
      const { id, state } = rows[n];
      const kinds = `pickable ${state} ${id === this.chosen ? "chosen" : ""}`;
      furnish(row, { class: kinds, "data-id": id, tabindex: 0 });
      if (String(id) === focused) row.focus({ preventScroll: true });
    });
  }

  drawMap() {
    const { nodes } = this.picture;
    if (!nodes.length) return;
    const isMap = nodes.filter((node) => node.place_m).length > Math.min(1, nodes.length - 1);
    this.drawLegend(isMap);
    const places = isMap ? mapPlaces(this.picture) : graphPlaces(this.picture, this.columnOf);
    const { clientWidth: width, clientHeight: height } = byId("map");
    const bounds = boundsOf([...places.values()]);
    const view = this.viewport.fit(isMap ? this.steadied(bounds) : bounds, width, height);
    const at = new Map([...places].map(([id, place]) => [id, view.project(place)]));
    const flows = this.flows();
    const parts = [
      this.links(at),
      this.arrows(flows, at),
      nodes.map((node) => this.node(node, at.get(node.id), isMap, view.turned)),
      flows.length <= MOST_LABELLED_FLOWS && shareLabels(flows, at),
      isMap ? scaleBar(view, width, height) : label(2, 8, "no positions: by hops", "start", "tick"),
    ];
    show("map", picture(width, height, "The swarm and its links", parts));
  }

  // The view widens at once, and narrows only when the swarm has become much smaller than it.
  steadied(bounds) {
    const span = (sides) => most(sides.map(([low, high]) => high - low), 10);
    const joined = bounds.map(([low, high], axis) => {
      const [lowBefore, highBefore] = this.bounds?.[axis] ?? [low, high];
      return [Math.min(low, lowBefore), Math.max(high, highBefore)];
    });
    this.bounds = span(joined) > 2.5 * span(bounds) ? bounds : joined;
    return this.bounds;
  }

  // All traffic by link; or, for a chosen node, the hops that its packets take to each destination.
  flows() {
    const all = this.picture.flows.map(([from, to, destination, rate_pps, share]) => {
      return { from, to, destination, rate_pps, share };
    });
    if (this.chosen === undefined) return all;
    const onward = new Set(all.filter((flow) => flow.from === this.chosen));
    for (const { to, destination } of onward) {
      for (const flow of all) if (flow.from === to && flow.destination === destination) onward.add(flow);
    }
    return [...onward];
  }

  links(at) {
    const { links } = this.picture;
    const near = (link) => this.chosen === undefined || link.slice(0, 2).includes(this.chosen);
    const kindOf = ([, , quality, left_s]) => (left_s === null ? quality : "breaking");
    const shown = links.filter(near);
    const opacity = Math.min(0.9, Math.max(0.22, 50 / shown.length));
    return Object.keys(LINK_KINDS).map((kind) => {
      const lines = shown.filter((link) => kindOf(link) === kind);
      const d = lines.map(([one, other]) => outline([at.get(one), at.get(other)])).join("");
      const strength = kind === "breaking" ? Math.min(1, 2 * opacity) : opacity;
      return d && svg("path", { d, class: `link ${kind}`, opacity: strength });
    });
  }

  arrows(flows, at) {
    const widest = most(flows.map((flow) => flow.rate_pps), 20);
    const name = (id) => this.byId.get(id)?.name ?? `id ${id}`;
    return flows.map(({ from, to, destination, rate_pps, share }) => {
      const width = Math.max(2, 0.8 * WIDEST_ARROW * Math.sqrt(rate_pps / widest));
      const about =
        `${name(from)} → ${name(to)}: ${count(rate_pps)} packets a second, ` +
        `${percent(share)} of those for ${name(destination)}`;
      return furnish(arrow(at.get(from), at.get(to), width, NODE_RADIUS + 1), {}, tip(about));
    });
  }

  node(node, [x, y], isMap, turned) {
    const states = [node.state, isMap && !node.place_m && "unplaced", node.id === this.chosen && "chosen"];
    const speed = node.speed_mps && `${node.speed_mps} m/s toward ${node.heading_deg}°`;
    const about = [node.name, speed, ...troublesOf(node).map(([, text]) => text)].filter(Boolean);
    const kinds = ["node", node.kind, ...states].filter(Boolean).join(" ");
    const left = isAboutToDrop(node) && `${count(node.time_to_loss_s)} s`;
    return svg(
      "g",
      { class: kinds, transform: `translate(${x},${y})`, "data-id": node.id },
      tip(about.join(", ")),
      left && [alarm(NODE_RADIUS + 4), label(0, -22, left, "middle", "loss halo")],
      isMap && speed && heading(node.heading_deg + (turned ? 90 : 0)),
      SHAPES[node.kind](NODE_RADIUS),
      node.state === "lost" && cross(0, 0, NODE_RADIUS + 1),
      node.kind === "UAV"
        ? label(0, 0, String(node.id), "middle", "inside halo")
        : label(0, 19, shorten(node.name), "middle", "halo"),
      node.queue_packets > node.queue_size / 100 &&
        gauge(NODE_RADIUS + 3, node.queue_packets / node.queue_size),
    );
  }

  drawLegend(isMap) {
    const sample = (kind, state = "") => svg("g", { class: `node ${kind} ${state}` }, SHAPES[kind](6));
    const isMixed = isMap && this.picture.nodes.some((node) => !node.place_m);
    show(
      "legend",
      legendEntry("ground", sample("ground")),
      legendEntry("about to drop out", sample("UAV"), alarm(8)),
      legendEntry("out of reach", sample("UAV", "lost"), cross(0, 0, 7)),
      legendEntry("no recent report", sample("UAV", "stale")),
      isMixed && legendEntry("no position", sample("UAV", "unplaced")),
      Object.entries(LINK_KINDS).map(([kind, text]) => legendEntry(text, rule(-10, 0, 10, 0, `link ${kind}`))),
      legendEntry("traffic, and its share where it splits", arrow([-11, 0], [11, 0], 5, 0)),
    );
  }
}

const alarm = (r) => svg("circle", { r, class: "alarm" });

function heading(degrees) {
  const d = `M0,${-NODE_RADIUS - 9}l5,11h-10Z`;
  return svg("path", { d, class: "heading", transform: `rotate(${degrees})` });
}

function shareLabels(flows, at) {
  return flows
    .filter(({ share }) => share > 0.04 && share < 0.96)
    .map(({ from, to, share }) => {
      const [x, y] = [0, 1].map((axis) => 0.55 * at.get(from)[axis] + 0.45 * at.get(to)[axis]);
      return label(x, y, `${count(100 * share)}%`, "middle", "share halo");
    });
}
