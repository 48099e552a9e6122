// Sums the tasks' own records by slot and by node. Nodes count from 0, and the ground is the last.

function sumTraffic(data) {
  const slots = Array.from({ length: data.slots + 1 }, () => ({
    made_bytes: 0,
    arrived_bytes: 0,
    queues: new Map(),
    flows: new Map(),
  }));
  const nodes = data.names.map((name, node) => ({
    node,
    name,
    tasks: [],
    relayed: 0,
    lost: 0,
    peak: 0,
  }));
  const waiting = new Map();
  data.tasks.forEach((task, index) => {
    task.number = index + 1;
    task.last = task.born + task.allowed - 1;
    const ends = [...task.arrivals, ...task.drops].map(([slot]) => slot);
    task.end = Math.min(most(ends, task.born), data.slots - 1);
    nodes[task.source].tasks.push(task);
    const making = slots.slice(task.born, task.born + task.making);
    for (const slot of making) slot.made_bytes += task.bytes / making.length;
    for (const [slot, packets] of task.arrivals) {
      slots[slot].arrived_bytes += (packets * task.bytes) / task.packets;
    }
    for (const [, node, , packets] of task.drops) nodes[node].lost += packets;
    for (const [slot, node, cause, packets] of task.waits) {
      add(slots[slot].queues, node, packets);
      add(waiting, data.causes[cause], packets);
      nodes[node].peak = Math.max(nodes[node].peak, slots[slot].queues.get(node));
    }
    for (const [slot, sender, receiver, , packets] of task.hops) {
      if (!packets) continue;
      add(slots[slot].flows, linkKey(sender, receiver), packets);
      if (sender !== task.source) nodes[sender].relayed += packets;
    }
  });
  const widest = most(slots.map(({ flows }) => most([...flows.values()])), 1);
  const longest = most(nodes.map(({ peak }) => peak), 1);
  return { slots, nodes, waiting, widest, longest };
}

// What one task has done up to the end of a slot.
function taskSoFar(task, until) {
  const [flows, waited, lost] = [new Map(), new Map(), new Map()];
  for (const [slot, sender, receiver, , packets] of task.hops) {
    if (packets && slot <= until) add(flows, linkKey(sender, receiver), packets);
  }
  for (const [slot, node, , packets] of task.waits) if (slot <= until) add(waited, node, packets);
  for (const [slot, node, , packets] of task.drops) {
    if (Math.min(slot, task.end) <= until) add(lost, node, packets);
  }
  return { flows, waited, lost };
}

const linkKey = (sender, receiver) => sender * 65536 + receiver;
const linkEnds = (key) => [Math.floor(key / 65536), key % 65536];
const reasonLabel = (data, reason) => data.reasons[reason] ?? reason;
