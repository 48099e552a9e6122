// Who flew in a comparison.

const OTHER_ROUTERS = {
  aodv: "ns-3's AODV, which finds one path on demand",
  olsr: "ns-3's OLSR, a link-state protocol with one path",
  babeld: "the Babel daemon, with one path",
  informed: "no protocol, but a reference that knows every position and sends no control frames",
  planned: "no protocol, but a reference that knows every position and every source's load",
};

// The paths of two models differ at their ends.
const tail = (path) => ([...path].length > 28 ? `…${[...path].slice(-27).join("")}` : path);

function drawEntrants(policies) {
  const about = ({ runs: [{ router }] }) => OTHER_ROUTERS[router] ?? "our router, with this policy";
  show(
    "entrants",
    policies.map((each) => html("li", {}, html("b", {}, each.policy), `: ${about(each)}`)),
  );
}

function conditions(data, runs) {
  const invalid = runs.filter((run) => run.valid === false).length;
  const warning = ` Not valid: the bridge did not keep up in ${plural(invalid, "flight")}.`;
  const changes = [...data.set, ...data.parameters];
  return [
    changes.length > 0 && `, with ${changes.join(", ")}`,
    invalid > 0 && html("span", { class: "bad" }, warning),
  ];
}
