// The replay: one slot and at most one task are chosen, and the rest is drawn from those.
// The address holds the task, so that a link or the Back button can lead to it.

class Replay {
  constructor(data) {
    this.data = data;
    this.traffic = sumTraffic(data);
    this.map = new SwarmMap(data, this.traffic);
    this.task = undefined;
    this.cursors = [];
    const span = () => (this.task ? [this.task.born, this.task.end] : [0, data.slots - 1]);
    this.player = new Player(data.slots, data.slot_s, (slot) => this.drawSlot(slot), span);
  }

  start() {
    const { data, traffic } = this;
    drawHeadline(data);
    drawUavs(data, traffic, (uav) => this.listTasksOf(uav.node));
    this.wireControls();
    this.drawList();
    const sending = traffic.slots.map(({ flows }) => flows.size);
    this.player.frame = sending.indexOf(most(sending));
    this.followAddress();
  }

  wireControls() {
    const { data } = this;
    const sources = this.traffic.nodes.filter((uav) => uav.tasks.length);
    const option = (value, text) => html("option", { value }, text);
    show("source", option("", "every source"), sources.map((uav) => option(uav.node, uav.name)));
    drawOutages(data, ({ first }) => {
      this.player.seek(first);
      window.scrollTo(0, 0);
    });
    const events = data.events.map(([slot, text]) => {
      const button = html("button", {}, `${Number((slot * data.slot_s).toFixed(2))} s: ${text}`);
      button.onclick = () => this.player.seek(slot);
      return button;
    });
    show("events", events);
    byId("missed").checked = data.tasks.some((task) => !task.on_time);
    byId("missed").onchange = byId("source").onchange = () => this.drawList();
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
    this.player.pause();
    this.player.frame = this.task?.end ?? this.player.frame;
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
    if (task) this.cursors.push(drawStory(data, task, (slot) => this.player.seek(slot)));
    this.player.show(this.player.frame);
  }

  drawSlot(slot) {
    this.map.draw(slot, this.task);
    for (const moveTo of this.cursors) moveTo(slot);
  }
}

openReport((data) => new Replay(data).start());
