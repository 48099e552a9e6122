// What every map of the swarm is drawn with: the nodes' shapes and the arrows.

const NODE_RADIUS = 9;
const WIDEST_ARROW = 10;
const SHAPES = {
  UAV: (r) => svg("circle", { r, class: "shape" }),
  relay: (r) => svg("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r, class: "shape" }),
  antenna: (r) => svg("path", { d: `M0,${-r}L${r},0L0,${r}L${-r},0Z`, class: "shape" }),
  ground: (r) => svg("path", { d: `M0,${-r}L${r},${r}H${-r}Z`, class: "shape" }),
};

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

function scaleBar({ scale, turned }, width, height) {
  const length_m = roundStep(width / scale, 14);
  return [
    svg("path", { d: `M2,${height - 12}v5h${length_m * scale}v-5`, class: "shape" }),
    label(2, height - 22, `${length_m} m`, "start", "tick"),
    label(2, 8, turned ? "north →" : "north ↑", "start", "tick"),
  ];
}
