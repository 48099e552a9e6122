// The replay of flight records: the live page's picture at a chosen moment, and what was sent.

const MOST_LISTED = 500;
const HISTORY_S = 300;

function replayRecords(data) {
  const { frames, step_s, messages } = data;
  const historyOf = (id) =>
    frames.slice(Math.max(0, player.frame - HISTORY_S / step_s), player.frame + 1).map(({ time_s, nodes }) => {
      const node = nodes.find((each) => each.id === id);
      const figures = node?.state === "ok" ? [node.delivery, node.delay_s ?? null] : [null, null];
      return [time_s, ...figures, node?.place_m];
    });
  const view = new SwarmView((time_s) => `${(time_s - frames[0].time_s).toFixed(1)} s`, historyOf);
  view.map.bounds = data.bounds_m ?? undefined;
  const player = new Player(frames.length, step_s, (frame) => {
    const events = data.events.filter((each) => each.from_s <= frames[frame].time_s);
    view.draw({ ...frames[frame], events });
  });
  document.title = "Flight record: uav-swarm";
  show("title", `Flight record of ${data.recorders}`);
  show("subtitle", [`${data.began}, ${count(frames.length * step_s)} s`, ...data.notes].join(". "));
  byId("player").hidden = false;
  byId("sent").hidden = !messages.length;

  function pick(message) {
    view.choose(message.source);
    player.seek(Math.min(Math.round(message.worst_s / step_s), frames.length - 1));
    window.scrollTo(0, 0);
  }

  function list() {
    const rows = messages.filter((message) => message.failed || !byId("missed").checked);
    const verdict = (each) => html("span", each.failed ? { class: "bad" } : {}, each.verdict);
    const columns = [
      { title: "at", value: (each) => each.at_s, format: seconds },
      { title: "name", value: (each) => each.name },
      { title: "from", value: (each) => each.from },
      { title: "to", value: (each) => each.to },
      { title: "kB", value: (each) => each.size_bytes / 1000, format: count },
      { title: "allowed", value: (each) => each.deadline_s, format: seconds },
      { title: "took", value: (each) => each.took_s, format: seconds },
      { title: "result", value: (each) => each.verdict, cell: verdict },
      { title: "why", value: (each) => each.words.join(" ") },
    ];
    const more = rows.length > MOST_LISTED ? ` The first ${MOST_LISTED} are shown.` : "";
    show("hint", `${count(rows.length)} of ${count(data.total)}. Choose one to see its moment.${more}`);
    show("messages", table(columns, rows, { pick, limit: MOST_LISTED }));
  }

  byId("missed").checked = messages.some((message) => message.failed);
  byId("missed").onchange = list;
  list();
  player.seek(data.first_frame);
}

openReport(replayRecords);
