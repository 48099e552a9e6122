// Places the nodes that have no position.

const GRAPH_STEP = 100;

function neighboursOf(picture) {
  const around = new Map(picture.nodes.map(({ id }) => [id, []]));
  for (const [one, other] of picture.links) {
    around.get(one).push(other);
    around.get(other).push(one);
  }
  return around;
}

// A column for each number of hops from the watching node. A node that is lost keeps its column.
function graphPlaces(picture, columnOf) {
  const around = neighboursOf(picture);
  const depths = new Map([[picture.own, 0]]);
  for (const [id, depth] of depths) {
    for (const next of around.get(id) ?? []) if (!depths.has(next)) depths.set(next, depth + 1);
  }
  // A weak link may be a short cut that no route takes.
  const stations = picture.nodes.filter((node) => node.kind === "ground");
  if (stations.length === 1 && stations[0].id === picture.own) {
    for (const { id, hops } of picture.nodes) if (hops) depths.set(id, hops);
  }
  for (const [id, depth] of depths) columnOf.set(id, depth);
  const columns = [];
  const beyond = most([...depths.values()]) + 1;
  for (const { id } of picture.nodes) (columns[columnOf.get(id) ?? beyond] ??= []).push(id);
  const places = new Map();
  const height = 0.6 * GRAPH_STEP * Math.max(columns.length - 1, 1);
  columns.forEach((ids, depth) => {
    const level = (id) => {
      const levels = around.get(id).flatMap((other) => places.get(other)?.[1] ?? []);
      return levels.length ? sum(levels) / levels.length : 0;
    };
    const ranked = ids.map((id) => [level(id), id]).sort((a, b) => a[0] - b[0] || a[1] - b[1]);
    ranked.forEach(([, id], row) => {
      const along = (row + 0.5) / ids.length - 0.5;
      // A column is bent, so that links within it do not run through its nodes.
      places.set(id, [GRAPH_STEP * (depth - 1.2 * along * along), height * along]);
    });
  });
  return places;
}

// Among placed nodes, one without a position stands beside the middle of its neighbours.
function mapPlaces(picture) {
  const around = neighboursOf(picture);
  const placed = picture.nodes.filter((node) => node.place_m);
  const known = new Map(placed.map((node) => [node.id, node.place_m]));
  const span = most(boundsOf([...known.values()]).map(([low, high]) => high - low), 50);
  const places = new Map(known);
  for (const { id } of picture.nodes.filter((node) => !node.place_m)) {
    const near = around.get(id).flatMap((other) => (known.has(other) ? [known.get(other)] : []));
    const anchors = near.length ? near : [...known.values()];
    const middle = (axis) => sum(anchors.map((place) => place[axis])) / anchors.length;
    const angle = 2.4 * id;
    places.set(id, [middle(0) + (span / 8) * Math.cos(angle), middle(1) + (span / 8) * Math.sin(angle)]);
  }
  return places;
}
