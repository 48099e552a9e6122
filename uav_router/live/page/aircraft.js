// The view of one node: where it is, its paths, its last minutes, its radios and its policy.

const MOST_PATHS_SHOWN = 4;

class AircraftView {
  constructor(back) {
    byId("back").onclick = back;
    // The clipboard's own interface is missing on a page that comes from another host over HTTP.
    byId("copy").onclick = () => {
      getSelection().selectAllChildren(byId("place"));
      show("copy", document.execCommand("copy") ? "Copied" : "Copy");
    };
    byId("copy").onblur = () => show("copy", "Copy");
  }

  draw(swarm, node, paths, history) {
    const isOld = node.state !== "ok" && node.age_s !== null;
    refill(byId("name"), node.name);
    refill(byId("troubles"), swarm.words(node, node.troubles));
    refill(byId("figures-age"), isOld && `These figures are ${duration(node.age_s)} old.`);
    this.drawPlace(node);
    this.drawNumbers(node);
    this.drawPaths(swarm, node, paths);
    this.drawHistory(history, swarm.picture.time_s);
    this.drawPolicy(swarm, node);
    const columns = [
      { title: "interface", value: (radio) => radio[0] },
      { title: "neighbours", value: (radio) => radio[1], format: count },
      { title: "its own air", value: (radio) => radio[2], format: wholePercent },
      { title: "demand on the channel", value: (radio) => radio[3], format: wholePercent },
    ];
    refill(byId("radios"), node.radios?.length ? table(columns, node.radios, { sortable: false }) : "Not reported.");
  }

  drawPlace({ coordinates, local_m, place_age_s, state, speed_mps, heading_deg }) {
    const place = coordinates?.slice(0, 2).map((each) => each.toFixed(6)) ?? local_m?.slice(0, 2);
    byId("copy").hidden = !place;
    refill(byId("place"), place?.join(", "));
    if (!place) return refill(byId("place-note"), "It has given no position.");
    const height = coordinates
      ? `${count(coordinates[2])} m above the ellipsoid`
      : `in metres east and north, ${count(local_m[2])} m up`;
    const motion = speed_mps ? `, flying at ${speed_mps} m/s toward ${heading_deg}°` : "";
    const lead = state === "ok" ? "Its place" : "Its last known place";
    refill(byId("place-note"), `${lead}, ${duration(place_age_s)} ago: ${height}${motion}.`);
  }

  drawNumbers(node) {
    const numbers = [
      [shown(node.delivery, percent), "delivery"],
      [shown(node.delay_s, milliseconds), "delay"],
      [shown(node.hops, count), "hops"],
      [shown(node.rate_bps, (rate_bps) => `${(rate_bps / 1e6).toFixed(1)} Mbit/s`), "could send"],
      [shown(node.queue_packets, count), "packets queued"],
    ];
    refill(byId("numbers"), numbers.map(figure));
  }

  drawPaths(swarm, node, paths) {
    const line = ({ ids, share }) =>
      html("div", {}, share === null ? "Its route: " : `${wholePercent(share)}: `, ids.map((id) => swarm.nameOf(id)).join(" → "));
    const others = paths.length - MOST_PATHS_SHOWN;
    refill(
      byId("ways"),
      paths.slice(0, MOST_PATHS_SHOWN).map(line),
      others > 0 && `and ${plural(others, "lesser path")}`,
      !paths.length && (node.kind === "ground" ? "It sends nothing." : "None is known."),
    );
  }

  drawPolicy(swarm, node) {
    const flows = swarm.picture.flows.filter(([from]) => from === node.id);
    const destinations = [...new Set(flows.map((flow) => flow[2]))];
    const line = (destination) => {
      const parts = flows.filter((flow) => flow[2] === destination).sort((a, b) => b[3] - a[3]);
      const split = parts.map(([, next, , , share]) => `${wholePercent(share)} to ${swarm.nameOf(next)}`);
      const rate = plural(Math.round(sum(parts.map((flow) => flow[3]))), "packet");
      return html("div", {}, `Of ${rate} a second for ${swarm.nameOf(destination)}, it sends ${split.join(", ")}.`);
    };
    const kept = flows.length && `In each slot it holds back ${wholePercent(node.kept)} of what waits.`;
    const idle = node.state === "ok" ? "It has no packets to decide about." : "It is not known.";
    refill(byId("policy"), node.policy ? `What ${node.policy} decides` : "What its policy decides");
    refill(byId("decisions"), destinations.map(line), node.policy && kept, !flows.length && idle);
  }

  drawHistory(history, now) {
    const span_s = Math.max(60, now - (history[0]?.[0] ?? now));
    const chart = (id, column, least, format) => {
      const width = byId(id).clientWidth;
      const top = most(history.map((sample) => sample[column] ?? 0), least);
      const [x, y] = [linear(now - span_s, now, 48, width - 6), linear(0, top, 56, 8)];
      const step = (sample, n) =>
        sample[column] === null ? "" : `${(history[n - 1]?.[column] ?? null) === null ? "M" : "L"}${x(sample[0])},${y(sample[column])}h0.1`;
      const parts = [
        [0, top].map((value) => [rule(48, y(value), width, y(value), "grid"), label(44, y(value), format(value), "end", "tick")]),
        svg("path", { class: "line", d: history.map(step).join("") }),
        label(48, 66, `${duration(span_s)} ago`, "start", "tick"),
        label(width, 66, "now", "end", "tick"),
      ];
      show(id, picture(width, 74, `Its ${id} over the last ${duration(span_s)}`, parts));
    };
    chart("delivery", 1, 1, wholePercent);
    chart("delay", 2, 0.01, milliseconds);
  }
}
