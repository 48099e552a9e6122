// The replay: one slot and at most one task are chosen, and the rest is drawn from those.
// The address holds the task, so that a link or the Back button can lead to it.

class Replay {
  constructor(data) {
    this.data = data;
    this.traffic = sumTraffic(data);
    this.map = new SwarmMap(data, this.traffic);
    this.slot = 0;
    this.task = undefined;
    this.cursors = [];
    this.animation = 0;
  }

  start() {
    const { data, traffic } = this;
    drawHeadline(data);
    drawUavs(data, traffic, (uav) => this.listTasksOf(uav.node));
    this.wireControls();
    this.drawList();
    const sending = traffic.slots.map(({ flows }) => flows.size);
    this.slot = sending.indexOf(most(sending));
    this.followAddress();
  }

  wireControls() {
    const { data } = this;
    const sources = this.traffic.nodes.filter((uav) => uav.tasks.length);
    const option = (value, text) => html("option", { value }, text);
    show("source", option("", "every source"), sources.map((uav) => option(uav.node, uav.name)));
    const events = data.events.map(([slot, text]) => {
      const button = html("button", {}, `${Number((slot * data.slot_s).toFixed(2))} s: ${text}`);
      button.onclick = () => this.seek(slot);
      return button;
    });
    show("events", events);
    byId("missed").checked = data.tasks.some((task) => !task.on_time);
    byId("missed").onchange = byId("source").onchange = () => this.drawList();
    byId("time").max = data.slots - 1;
    byId("time").oninput = () => this.seek(byId("time").valueAsNumber);
    byId("play").onclick = () => (this.animation ? this.pause() : this.play());
    byId("back").onclick = () => this.choose(undefined);
    window.onhashchange = () => this.followAddress();
    window.onresize = () => this.layOut();
  }

  choose(task) {
    location.hash = task ? `task=${task.number}` : "all";
  }

  followAddress() {
    const number = Number(new URLSearchParams(location.hash.slice(1)).get("task"));
    this.task = this.data.tasks[number - 1];
    byId("list").hidden = Boolean(this.task);
    byId("story").hidden = !this.task;
    byId("story").scrollTop = 0;
    this.pause();
    this.slot = this.task?.end ?? this.slot;
    this.layOut();
  }

  drawList() {
    drawTaskList(this.data, (task) => this.choose(task));
  }

  listTasksOf(node) {
    if (!this.traffic.nodes[node].tasks.length) return;
    byId("source").value = node;
    byId("missed").checked = false;
    this.drawList();
    this.choose(undefined);
    window.scrollTo(0, 0);
  }

  // Draws all that depends on the window's size.
  layOut() {
    const { data, traffic, task } = this;
    drawArrival(data);
    drawCauses(data, traffic);
    const { air, policy, router } = data.result;
    drawAir(air ? [{ name: shorten(policy ?? router, 40), air }] : []);
    this.cursors = [drawThroughput(data, traffic)];
    if (task) this.cursors.push(drawStory(data, task, (slot) => this.seek(slot)));
    this.showSlot(this.slot);
  }

  seek(slot) {
    this.pause();
    this.showSlot(slot);
  }

  showSlot(slot) {
    this.slot = Math.min(slot, this.data.slots - 1);
    byId("time").value = this.slot;
    show("clock", seconds(this.slot * this.data.slot_s));
    this.map.draw(this.slot, this.task);
    for (const moveTo of this.cursors) moveTo(this.slot);
  }

  // Plays the chosen task's life, or else the whole flight; from its start if it is at its end.
  play() {
    const [first, last] = this.task ? [this.task.born, this.task.end] : [0, this.data.slots - 1];
    let position = this.slot >= first && this.slot < last ? this.slot : first;
    let before;
    const step = (now) => {
      position += (((now - (before ?? now)) / 1000) * byId("speed").value) / this.data.slot_s;
      before = now;
      const slot = Math.min(Math.floor(position), last);
      if (slot !== this.slot) this.showSlot(slot);
      if (slot === last) this.pause();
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

openReport((data) => new Replay(data).start());
