// The bar under a replay's map. It steps through frames, and `draw` shows one.

class Player {
  // `span` gives the first and the last frame to play.
  constructor(frames, step_s, draw, span = () => [0, frames - 1]) {
    Object.assign(this, { frames, step_s, draw, span, frame: 0, animation: 0 });
    byId("time").max = frames - 1;
    byId("time").oninput = () => this.seek(byId("time").valueAsNumber);
    byId("play").onclick = () => (this.animation ? this.pause() : this.play());
  }

  seek(frame) {
    this.pause();
    this.show(frame);
  }

  show(frame) {
    this.frame = Math.min(frame, this.frames - 1);
    byId("time").value = this.frame;
    show("clock", seconds(this.frame * this.step_s));
    this.draw(this.frame);
  }

  // It plays from the span's start if it is at its end.
  play() {
    const [first, last] = this.span();
    let position = this.frame >= first && this.frame < last ? this.frame : first;
    let before;
    const step = (now) => {
      position += (((now - (before ?? now)) / 1000) * byId("speed").value) / this.step_s;
      before = now;
      const frame = Math.min(Math.floor(position), last);
      if (frame !== this.frame) this.show(frame);
      if (frame === last) this.pause();
      else this.animation = requestAnimationFrame(step);
    };
    this.animation = requestAnimationFrame(step);
    show("play", "Pause");
  }

  pause() {
    cancelAnimationFrame(this.animation);
    this.animation = 0;
    show("play", "Play");
  }
}
