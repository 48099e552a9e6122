"""What a release made public is still there. docs/interface.md says what that is."""

import hashlib
import json
import subprocess
import sys

from tests.lab import wait_until
from tests.pair import Pair
from tests.paths import ROOT, SAMPLES
from tests.sim_bridge.swarm.user import User
from tests.surface import keys
from uav_router.control.client import ask_status

FIRST_STATUS = {
    "": "id role policy key_ids cost neighbours queue packets messages drops refused_frames "
    "failed_messages refused_messages refused_clients problems",
    " neighbours": "id interface state cost rate_bps rtt_s backlog distance_m share",
    " queue": "size held urgent high normal bulk",
    " packets": "originated received forwarded delivered dropped transmissions",
    " messages": "sent confirmed accepted",
    " problems": "level cause text",
}


def test_every_released_name_is_kept():
    now = subprocess.check_output([sys.executable, "-m", "tests.surface"], cwd=ROOT, text=True)
    released = {name for f in SAMPLES.glob("surface-*.txt") for name in f.read_text().splitlines()}
    assert len(released) > 300
    assert released - set(now.splitlines()) == set()


def test_status_has_the_keys_of_the_first_release(tmp_path):
    with Pair(tmp_path) as pair:
        wait_until(lambda: ask_status(pair.uav.id)["neighbours"])
        found = set(keys("", ask_status(pair.uav.id)))
    released = {f"{place} {key}" for place, each in FIRST_STATUS.items() for key in each.split()}
    assert released - found == set()


def test_no_sample_has_been_replaced():
    """A new sample needs a line in digests.json."""
    digests = json.loads((ROOT / "tests/digests.json").read_text())
    files = (path for path in SAMPLES.rglob("*") if path.is_file())
    found = {str(f.relative_to(SAMPLES)): hashlib.sha256(f.read_bytes()).hexdigest() for f in files}
    assert found == digests


def test_a_swarm_has_the_nodes_and_topics_of_the_first_release():
    with User() as user, user.flying("--scenario", "paper", "--uavs", 2) as (_, swarm):
        own = swarm.removesuffix("/swarm")  # a second swarm on the machine has a clock of its own
        topics = {
            (f"{swarm}/uav1/position", "nav_msgs/msg/Odometry"),
            (f"{swarm}/markers", "visualization_msgs/msg/MarkerArray"),
            (f"{own}/clock", "rosgraph_msgs/msg/Clock"),
            ("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray"),
        }
        nodes = {("bridge", swarm), *(("uav_router", f"{swarm}/{n}") for n in ("uav2", "ground"))}
        graph = user.node
        user.spin_until(lambda: topics <= {(n, *t) for n, t in graph.get_topic_names_and_types()})
        user.spin_until(lambda: nodes <= set(graph.get_node_names_and_namespaces()))
