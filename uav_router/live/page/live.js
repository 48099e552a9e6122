// Asks the router for the picture while the page can be seen, and says when that is out of date.

const ASK_INTERVAL_MS = 250;
const PATIENCE_MS = 3000;
const STALE_S = 2;
const HISTORY_LASTS_MS = 2000;

let takenAt = performance.now();
let zeroMs; // the router's time 0, on this device's clock
let past = { samples: [] };
const view = new SwarmView(
  (time_s) => new Date(zeroMs + 1000 * time_s).toLocaleTimeString("en-GB"),
  (id) => (id === past.id ? past.samples : []),
);

async function fetched(path) {
  return (await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
}

async function ask() {
  const id = view.shownId;
  if (id && (id !== past.id || performance.now() - past.at > HISTORY_LASTS_MS)) {
    past = { id, at: performance.now(), samples: await fetched(`history/${id}.json`) };
  }
  const picture = await fetched("swarm.json");
  if (!picture.nodes.length) return;
  const nowZeroMs = Date.now() - 1000 * (picture.time_s + picture.age_s);
  if (!(Math.abs(nowZeroMs - zeroMs) < 2000)) zeroMs = nowZeroMs;
  takenAt = performance.now() - 1000 * picture.age_s;
  const name = picture.nodes.find((node) => node.id === picture.own).name;
  document.title = `${name}: uav-router`;
  show("title", `The swarm, as ${name} sees it`);
  view.draw(picture);
  document.body.dataset.ready = "true";
}

async function keepAsking() {
  try {
    if (!document.hidden) await ask();
  } catch (error) {
    // A failure to reach the router shows as the age of the picture.
    if (!["TypeError", "TimeoutError", "SyntaxError"].includes(error.name)) throw error;
  } finally {
    setTimeout(keepAsking, ASK_INTERVAL_MS);
  }
}

function showAge() {
  const age_s = (performance.now() - takenAt) / 1000;
  const isStale = age_s > STALE_S;
  document.body.classList.toggle("stale", isStale);
  byId("banner").hidden = !isStale;
  show("banner", isStale && `Stale: the router has given no news for ${count(age_s)} s.`);
  show("subtitle", isStale ? "not live" : "live");
}

reveal();
showAge();
setInterval(showAge, ASK_INTERVAL_MS);
keepAsking();
