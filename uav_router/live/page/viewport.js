// The part of a map that is shown. Buttons, wheel and pinch zoom it; a drag or the arrow keys pan.

const MAP_MARGIN = 34;
const MOST_ZOOM = 64;
const TAP_PIXELS = 8;
const ARROW_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const boundsOf = (places) =>
  [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    return [-most(values.map((value) => -value), -Infinity), most(values, -Infinity)];
  });

class Viewport {
  // `tap` is given the element that was under a pointer which came and left without moving.
  constructor(redraw, tap = () => {}) {
    Object.assign(this, { redraw, zoom: 1, pan: [0, 0], reach: [0, 0], pointers: new Map() });
    const map = byId("map");
    const placeOf = (event) => {
      const { left, top, width, height } = map.getBoundingClientRect();
      return [event.clientX - left - width / 2, event.clientY - top - height / 2];
    };
    let first;
    byId("closer").onclick = () => this.move(2);
    byId("wider").onclick = () => this.move(0.5);
    map.onpointerdown = (event) => {
      first = this.pointers.size ? undefined : { target: event.target, place: placeOf(event) };
      this.pointers.set(event.pointerId, placeOf(event));
      map.setPointerCapture(event.pointerId); // the shapes are drawn anew under the finger
    };
    map.onpointermove = (event) => {
      if (!this.pointers.has(event.pointerId)) return;
      if (first && apart(first.place, placeOf(event)) > TAP_PIXELS) first = undefined;
      if (!first) this.drag(event.pointerId, placeOf(event));
    };
    map.onpointercancel = (event) => this.pointers.delete(event.pointerId);
    map.onpointerup = (event) => this.pointers.delete(event.pointerId) && first && tap(first.target);
    map.onwheel = (event) => {
      if (event.deltaY > 0 && this.zoom === 1) return; // the page scrolls instead
      event.preventDefault();
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      this.move(2 ** (-pixels / 250), [0, 0], placeOf(event));
    };
    map.onkeydown = (event) => {
      if (!(event.key in ARROW_KEYS && this.zoom > 1)) return;
      event.preventDefault();
      this.move(1, ARROW_KEYS[event.key].map((step) => 40 * step));
    };
  }

  drag(pointer, place) {
    const before = this.pointers.get(pointer);
    this.pointers.set(pointer, place);
    const other = [...this.pointers].find(([id]) => id !== pointer)?.[1];
    const shift = place.map((value, axis) => value - before[axis]);
    if (!other) return this.move(1, shift);
    const middle = place.map((value, axis) => (value + other[axis]) / 2);
    const factor = apart(place, other) / Math.max(apart(before, other), 1);
    this.move(factor, shift.map((pixels) => pixels / 2), middle);
  }

  // What lies at `around`, in pixels from the middle, stays there. The middle stays in the field.
  move(factor, shift = [0, 0], around = [0, 0]) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    this.pan = this.pan.map((pixels, axis) => {
      const moved = pixels + shift[axis] / zoom + around[axis] * (1 / zoom - 1 / this.zoom);
      const limit = (this.reach[axis] + MAP_MARGIN) * (1 - 1 / zoom);
      return Math.min(Math.max(moved, -limit), limit);
    });
    this.zoom = zoom;
    byId("map").classList.toggle("zoomed", zoom > 1);
    this.redraw();
  }

  // North is up, unless a field that is long from south to north fits far better on its side.
  fit(bounds, width, height) {
    const [east, north] = bounds.map(([low, high]) => Math.max(high - low, 10));
    const [middleX, middleY] = bounds.map(([low, high]) => (low + high) / 2);
    const fitting = (across, up) =>
      Math.min((width - 3 * MAP_MARGIN) / across, (height - 2 * MAP_MARGIN) / up);
    const turned = north > 2 * east && fitting(north, east) > fitting(east, north);
    const sides = turned ? [north, east] : [east, north];
    this.reach = sides.map((side) => (side * fitting(...sides)) / 2);
    const scale = this.zoom * fitting(...sides);
    const [panX, panY] = this.pan.map((pixels) => this.zoom * pixels);
    const project = ([x, y]) => {
      const [across, down] = turned ? [y - middleY, x - middleX] : [x - middleX, middleY - y];
      return [width / 2 + panX + scale * across, height / 2 + panY + scale * down];
    };
    return { project, scale, turned };
  }
}

const apart = ([x, y], [otherX, otherY]) => Math.hypot(x - otherX, y - otherY);
