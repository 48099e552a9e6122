// One picture of the swarm: a map, a list of nodes or the view of one, and a timeline.
// The live page and a record's replay both use it. The address holds the chosen node.

const isAboutToDrop = (node) => node.troubles.some(({ cause }) => cause === "ending");
const alarmsOf = (node) => node.troubles.filter(({ level }) => level !== "note");

function duration(time_s) {
  const whole_s = Math.max(Math.round(time_s), 0);
  if (whole_s < 120) return `${whole_s} s`;
  return whole_s < 7200 ? `${Math.floor(whole_s / 60)} min` : `${(whole_s / 3600).toFixed(1)} h`;
}

class SwarmView {
  // `clock` names one of the picture's times. `historyOf` gives a node's samples up to it.
  constructor(clock, historyOf) {
    Object.assign(this, { clock, historyOf });
    this.map = new MapOfNodes((id) => this.choose(id === this.chosen?.id ? undefined : id));
    this.list = new NodeList((id) => this.choose(id));
    this.events = new KeyedRows("events-table", ["when", "node", "what", "for"], (key) =>
      this.choose(parseInt(key)),
    );
    this.aircraft = new AircraftView(() => this.choose(undefined));
    window.addEventListener("keydown", (event) => event.key === "Escape" && this.choose(undefined));
    window.addEventListener("resize", () => this.picture && this.draw(this.picture));
    window.addEventListener("hashchange", () => this.picture && this.followAddress());
  }

  get chosen() {
    return this.byId.get(Number(new URLSearchParams(location.hash.slice(1)).get("node")));
  }

  choose(id) {
    if (id !== this.chosen?.id) location.hash = id ? `node=${id}` : "all";
  }

  followAddress() {
    const before = this.shownId;
    this.draw(this.picture);
    if (!this.chosen) return this.list.focus(before);
    byId("back").focus({ preventScroll: true });
    byId("back").scrollIntoView({ block: "nearest" });
  }

  draw(picture) {
    this.picture = picture;
    this.byId = new Map(picture.nodes.map((node) => [node.id, node]));
    const { chosen } = this;
    const paths = chosen ? this.pathsOf(chosen) : [];
    const history = chosen ? this.historyOf(chosen.id) : [];
    this.shownId = chosen?.id;
    byId("list").hidden = Boolean(chosen);
    byId("aircraft").hidden = !chosen;
    this.drawFigures();
    this.drawEvents();
    if (chosen) this.aircraft.draw(this, chosen, paths, history);
    else this.list.draw(picture.nodes, (node) => this.words(node, alarmsOf(node)));
    this.map.draw(picture, chosen, paths, history);
  }

  nameOf(id) {
    return this.byId.get(id)?.name ?? `id ${id}`;
  }

  words(node, troubles) {
    const more = {
      lost: () => `, since ${this.clock(node.lost_at_s)}`,
      stale: () => (node.age_s === null ? "" : ` (${duration(node.age_s)})`),
      ending: () => `, in ${duration(node.time_to_loss_s)}`,
    };
    return troubles.map(({ level, text, cause }) =>
      html("div", { class: level }, text, Object.hasOwn(more, cause) && more[cause]()),
    );
  }

  drawFigures() {
    const { nodes } = this.picture;
    const present = nodes.filter((node) => node.state !== "lost");
    const counted = (kind) => present.filter((node) => node.kind === kind).length;
    const inReach = (kind) => [count(counted(kind)), `${kind}${counted(kind) === 1 ? "" : "s"} in reach`];
    drawFigures([
      inReach("UAV"),
      nodes.some((node) => node.kind === "relay") && inReach("relay"),
      [count(present.filter((node) => alarmsOf(node).length).length), "in trouble"],
      [count(nodes.length - present.length), "lost"],
    ]);
  }

  drawEvents() {
    const { events, time_s } = this.picture;
    const shown = events.filter((each) => !this.chosen || each.node === this.chosen.id);
    const rows = [...shown].reverse().map(({ node, level, text, cause, from_s, until_s }) => {
      const lasts = until_s === null || until_s > time_s;
      const length = lasts ? `${duration(time_s - from_s)} so far` : duration(until_s - from_s);
      const what = html("span", { class: level }, text);
      return { key: `${node} ${cause} ${from_s}`, cells: [this.clock(from_s), this.nameOf(node), what, length] };
    });
    show("calm", !rows.length && `Nothing has gone wrong${this.chosen ? ` for ${this.chosen.name}` : ""}.`);
    byId("events-table").hidden = !rows.length;
    this.events.draw(rows);
  }

  // Where a node's own packets go, as each router on the way splits them; or else its route.
  pathsOf(node) {
    if (node.state === "lost") return [];
    const flowsOf = (id, to) => this.picture.flows.filter((flow) => flow[0] === id && (!to || flow[2] === to));
    const paths = [];
    const follow = (ids, destination, share) => {
      const onward = ids.at(-1) === destination ? [] : flowsOf(ids.at(-1), destination);
      if (!onward.length) paths.push({ ids: this.alongRoutes(ids, destination), share });
      for (const [, next, , , part] of onward) {
        if (share * part >= 0.02 && !ids.includes(next)) follow([...ids, next], destination, share * part);
      }
    };
    const own = node.made_pps > 0 ? flowsOf(node.id) : [];
    const total = sum(own.map((flow) => flow[3]));
    for (const [, next, destination, rate_pps] of own) follow([node.id, next], destination, rate_pps / total);
    if (!paths.length && node.next_hop) paths.push({ ids: this.alongRoutes([node.id]), share: null });
    return paths.sort((a, b) => b.share - a.share);
  }

  // Reports tell the next hop toward the ground alone.
  alongRoutes(ids, destination) {
    if (destination && this.byId.get(destination)?.kind !== "ground") return ids;
    const last = this.byId.get(ids.at(-1));
    const goesOn = last?.state !== "lost" && this.byId.has(last?.next_hop) && !ids.includes(last.next_hop);
    return goesOn ? this.alongRoutes([...ids, last.next_hop]) : ids;
  }
}
