// The map of the live page: nodes, links, and all traffic or one node's paths.

const LINK_KINDS = { weak: "weak link", fair: "fair", good: "good", breaking: "in use, and about to break" };
const MOST_LABELLED_FLOWS = 24;

class MapOfNodes {
  constructor(pick) {
    const tap = (target) => pick(Number(target.closest("[data-id]")?.dataset.id) || undefined);
    this.viewport = new Viewport(() => this.drawn && this.draw(...this.drawn), tap);
    this.columnOf = new Map();
    this.bounds = undefined;
  }

  draw(swarm, chosen, paths, history) {
    Object.assign(this, { drawn: [swarm, chosen, paths, history], picture: swarm, chosen });
    const { nodes } = swarm;
    if (!nodes.length) return;
    const isMap = nodes.filter((node) => node.place_m).length > Math.min(1, nodes.length - 1);
    this.drawLegend(isMap);
    const places = isMap ? mapPlaces(swarm) : graphPlaces(swarm, this.columnOf);
    const { clientWidth: width, clientHeight: height } = byId("map");
    const bounds = boundsOf([...places.values()]);
    const view = this.viewport.fit(isMap ? this.steadied(bounds) : bounds, width, height);
    const at = new Map([...places].map(([id, place]) => [id, view.project(place)]));
    const flows = chosen ? hopsOf(paths) : this.flows();
    const course = isMap ? history.map((sample) => sample[3]).filter(Boolean) : [];
    const lostLast = [...nodes].sort((a, b) => (a.state === "lost") - (b.state === "lost"));
    const parts = [
      course.length && svg("path", { d: outline([...course, places.get(chosen.id)].map(view.project)), class: "course" }),
      this.links(at),
      arrows(flows, at),
      lostLast.map((node) => this.node(node, at.get(node.id), isMap, view.turned)),
      flows.length <= MOST_LABELLED_FLOWS && shareLabels(flows, at),
      isMap ? scaleBar(view, width, height) : label(2, 8, "no positions: by hops", "start", "tick"),
    ];
    show("map", picture(width, height, "The swarm and its links", parts));
  }

  // The view widens by a step, and narrows only when the swarm has become much smaller than it.
  steadied(bounds) {
    const span = (sides) => most(sides.map(([low, high]) => high - low), 10);
    const step = span(bounds) / 12;
    const joined = bounds.map(([low, high], axis) => {
      const [lowBefore, highBefore] = this.bounds?.[axis] ?? [low, high];
      return [low < lowBefore ? low - step : lowBefore, high > highBefore ? high + step : highBefore];
    });
    this.bounds = span(joined) > 2.5 * span(bounds) ? bounds : joined;
    return this.bounds;
  }

  flows() {
    const name = (id) => this.picture.nodes.find((node) => node.id === id)?.name ?? `id ${id}`;
    const widest = most(this.picture.flows.map((flow) => flow[3]), 20);
    return this.picture.flows.map(([from, to, destination, rate_pps, share]) => {
      const about =
        `${name(from)} → ${name(to)}: ${count(rate_pps)} packets a second, ` +
        `${percent(share)} of those for ${name(destination)}`;
      return { from, to, share, about, weight: rate_pps / widest };
    });
  }

  links(at) {
    const { links } = this.picture;
    const near = (link) => this.chosen === undefined || link.slice(0, 2).includes(this.chosen.id);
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

  node(node, [x, y], isMap, turned) {
    const states = [node.state, isMap && !node.place_m && "unplaced", node === this.chosen && "chosen"];
    const speed = node.speed_mps && `${node.speed_mps} m/s toward ${node.heading_deg}°`;
    const about = [node.name, speed, ...alarmsOf(node).map(({ text }) => text)].filter(Boolean);
    const kinds = ["node", node.kind, ...states].filter(Boolean).join(" ");
    const isLost = node.state === "lost";
    const seen = isLost && node.place_m && `${duration(node.place_age_s)} ago`;
    const left = seen || (isAboutToDrop(node) && `ends in ${duration(node.time_to_loss_s)}`);
    return svg(
      "g",
      { class: kinds, transform: `translate(${x},${y})`, "data-id": node.id },
      tip(about.join(", ")),
      svg("circle", { r: 2 * NODE_RADIUS, class: "target" }),
      node.state === "ok" && alarmsOf(node).length && alarm(NODE_RADIUS + 4),
      left && label(0, -22, left, "middle", "loss halo"),
      isMap && speed && heading(node.heading_deg + (turned ? 90 : 0)),
      SHAPES[node.kind](NODE_RADIUS),
      isLost && cross(0, 0, NODE_RADIUS + 1),
      node.name === `uav${node.id}`
        ? label(0, 0, String(node.id), "middle", "inside halo")
        : label(0, 19, shorten(node.name), "middle", "halo"),
      !isLost && node.queue_packets > node.queue_size / 100 &&
        gauge(NODE_RADIUS + 3, node.queue_packets / node.queue_size),
    );
  }

  drawLegend(isMap) {
    const sample = (kind, state = "") => svg("g", { class: `node ${kind} ${state}` }, SHAPES[kind](6));
    const isMixed = isMap && this.picture.nodes.some((node) => !node.place_m);
    show(
      "legend",
      [...new Set(this.picture.nodes.map(({ kind }) => kind))].map((kind) => legendEntry(kind, sample(kind))),
      legendEntry("in trouble", sample("UAV"), alarm(8)),
      legendEntry("lost", sample("UAV", "lost"), cross(0, 0, 7)),
      legendEntry("no recent report", sample("UAV", "stale")),
      isMixed && legendEntry("no position", sample("UAV", "unplaced")),
      Object.entries(LINK_KINDS).map(([kind, text]) => legendEntry(text, rule(-10, 0, 10, 0, `link ${kind}`))),
      isMap && this.chosen && legendEntry("its flight", rule(-10, 0, 10, 0, "course")),
      legendEntry(this.chosen ? "its own packets" : "traffic, and its share where it splits", arrow([-11, 0], [11, 0], 5, 0)),
    );
  }
}

// The share of one node's packets that crosses each link.
function hopsOf(paths) {
  const shares = new Map();
  for (const { ids, share } of paths) {
    for (let n = 1; n < ids.length; n++) add(shares, `${ids[n - 1]} ${ids[n]}`, share ?? 1);
  }
  return [...shares].map(([ends, share]) => {
    const [from, to] = ends.split(" ").map(Number);
    return { from, to, share, about: `${wholePercent(share)} of its packets`, weight: share };
  });
}

function arrows(flows, at) {
  return flows.map(({ from, to, weight, about }) => {
    const width = Math.max(2, 0.8 * WIDEST_ARROW * Math.sqrt(weight));
    return furnish(arrow(at.get(from), at.get(to), width, NODE_RADIUS + 1), {}, tip(about));
  });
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
