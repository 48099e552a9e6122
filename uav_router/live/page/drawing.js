// What every map of the swarm is drawn with: the view, the nodes' shapes, and the arrows.

const NODE_RADIUS = 9;
const WIDEST_ARROW = 10;
const MAP_MARGIN = 34;
const SHAPES = {
  UAV: (r) => svg("circle", { r, class: "shape" }),
  relay: (r) => svg("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r, class: "shape" }),
  antenna: (r) => svg("path", { d: `M0,${-r}L${r},0L0,${r}L${-r},0Z`, class: "shape" }),
  ground: (r) => svg("path", { d: `M0,${-r}L${r},${r}H${-r}Z`, class: "shape" }),
};

const boundsOf = (places) =>
  [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    return [-most(values.map((value) => -value), -Infinity), most(values, -Infinity)];
  });

// Zooms by the buttons, and pans by a mouse or a finger.
class Viewport {
  constructor(redraw) {
    this.zoom = 1;
    this.pan = [0, 0]; // in pixels of the whole view
    const map = byId("map");
    const move = (factor, across = 0, down = 0) => {
      this.zoom = Math.min(Math.max(this.zoom * factor, 1), 64);
      const pan = [this.pan[0] + across / this.zoom, this.pan[1] + down / this.zoom];
      this.pan = this.zoom > 1 ? pan : [0, 0];
      map.classList.toggle("zoomed", this.zoom > 1);
      redraw();
    };
    byId("closer").onclick = () => move(2);
    byId("wider").onclick = () => move(0.5);
    let last;
    map.onpointerdown = (event) => (last = event);
    map.onpointermove = (event) => {
      if (!(event.buttons && last && this.zoom > 1)) return;
      map.setPointerCapture(event.pointerId);
      move(1, event.clientX - last.clientX, event.clientY - last.clientY);
      last = event;
    };
  }

  // North is up, unless a field that is long from south to north fits far better on its side.
  fit(bounds, width, height) {
    const [east, north] = bounds.map(([low, high]) => Math.max(high - low, 10));
    const [middleX, middleY] = bounds.map(([low, high]) => (low + high) / 2);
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

function scaleBar({ scale, turned }, width, height) {
  const length_m = roundStep(width / scale, 14);
  return [
    svg("path", { d: `M2,${height - 12}v5h${length_m * scale}v-5`, class: "shape" }),
    label(2, height - 22, `${length_m} m`, "start", "tick"),
    label(2, 8, turned ? "north →" : "north ↑", "start", "tick"),
  ];
}
