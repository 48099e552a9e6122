// Tables that change while they are read. A row stays the same element, and so keeps the focus.

const REORDER_MS = 3000;

class KeyedRows {
  constructor(id, titles, pick) {
    Object.assign(this, { pick, body: html("tbody"), elements: new Map() });
    const heads = titles.map((title) => html("th", {}, title));
    show(id, html("table", {}, html("thead", {}, html("tr", {}, heads)), this.body));
  }

  // Each row has a `key`, its `cells`, and perhaps `kinds` for its class.
  draw(rows) {
    const focused = document.activeElement;
    const elements = new Map(rows.map((row) => [row.key, this.filled(row)]));
    for (const [key, element] of this.elements) if (!elements.has(key)) element.remove();
    [...elements.values()].forEach((element, n) => {
      if (this.body.children[n] !== element) this.body.insertBefore(element, this.body.children[n] ?? null);
    });
    this.elements = elements;
    if (focused !== document.activeElement && this.body.contains(focused)) focused.focus({ preventScroll: true });
  }

  filled({ key, cells, kinds = "" }) {
    const row = this.elements.get(key) ?? html("tr", { tabindex: 0, "data-id": key }, cells.map(() => html("td")));
    row.className = `pickable ${kinds}`;
    row.onclick = () => this.pick(key);
    row.onkeydown = onEnter(() => this.pick(key));
    cells.forEach((content, n) => refill(row.children[n], content));
    return row;
  }
}

// Leaves an element alone that has not changed, so that a selection in it stays.
function refill(element, ...children) {
  const fresh = furnish(element.cloneNode(), {}, children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

const shown = (value, format) => (value === null || value === undefined ? "–" : format(value));
const milliseconds = (time_s) => `${count(1000 * time_s)} ms`;
const wholePercent = (share) => `${count(100 * share)}%`;

class NodeList {
  constructor(pick) {
    const titles = ["node", "hops", "delivery", "delay", "queue", "air", "problems"];
    Object.assign(this, { rows: new KeyedRows("nodes", titles, pick), order: [], orderedAt: -Infinity });
  }

  focus(id) {
    this.rows.elements.get(id)?.focus();
  }

  draw(nodes, wordsOf) {
    const place = new Map(this.ordered(nodes).map((id, n) => [id, n]));
    const rows = [...nodes].sort((a, b) => place.get(a.id) - place.get(b.id)).map((node) => {
      const figure = (key, format) => shown(node.state === "lost" ? null : node[key], format);
      const loss = node.troubles.find(({ cause }) => cause === "loss");
      const cells = [
        node.name,
        figure("hops", count),
        html("span", loss ? { class: loss.level } : {}, figure("delivery", percent)),
        figure("delay_s", milliseconds),
        figure("queue_packets", count),
        figure("air", wholePercent),
        wordsOf(node),
      ];
      return { key: node.id, cells, kinds: node.state };
    });
    this.rows.draw(rows);
  }

  // Rows keep their places for a while, and while a mouse is over them, unless a node is lost.
  ordered(nodes) {
    const states = nodes.map((node) => `${node.id} ${node.state === "lost"}`).join();
    const isPointedAt = matchMedia("(hover: hover)").matches && byId("nodes").matches(":hover");
    const isLive = byId("player").hidden;
    const stands = isLive && (isPointedAt || performance.now() - this.orderedAt < REORDER_MS);
    if (states === this.states && stands) return this.order;
    const rank = (node) => {
      const gravity = ["warning", "error"].indexOf(alarmsOf(node)[0]?.level) + 1;
      const loses = node.troubles.some(({ cause }) => cause === "loss");
      return node.state === "lost" ? 1000 : 10 * gravity + (loses ? 1 + Math.round(5 * (1 - node.delivery)) : 0);
    };
    const order = [...nodes].sort((a, b) => rank(b) - rank(a) || a.id - b.id).map((node) => node.id);
    Object.assign(this, { states, order, orderedAt: performance.now() });
    return order;
  }
}
