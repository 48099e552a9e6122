"""What a release made public is still there. docs/interface.md says what that is."""

import hashlib
import json
import random
import re
import subprocess
import sys

import pytest

from benchmarks.measuring import RELEASE, check_out
from tests.lab import PATIENCE_S, ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from tests.pair import Pair
from tests.paths import ROOT, SAMPLES
from tests.sim_bridge.swarm.user import User
from tests.surface import keys
from uav_router.control.client import ask_status

CHANGELOG = (ROOT / "CHANGELOG.md").read_text()
# Of the training sections `search` and `team`.
RETIRED = {"episodes_per_s", "narrowing", "repeat_slots", "task_weight", "transmission_weight"}
STATUS = {
    "": "id role policy key_ids cost neighbours queue packets messages drops refused_frames "
    "failed_messages refused_messages refused_clients problems ground_id ground_stations "
    "reachable airtime_s radios multicast",
    " neighbours": "id interface state cost rate_bps rtt_s backlog distance_m share "
    "airtime_s driver",
    " radios": "interface readings busy",
    " multicast": "sent delivered duplicates transmissions",
    " queue": "size held urgent high normal bulk",
    " packets": "originated received forwarded delivered dropped transmissions",
    " messages": "sent confirmed accepted flooded superseded thinned",
    " problems": "level cause text",
}


def test_every_released_name_is_kept_or_has_moved_where_the_changelog_says():
    now = subprocess.check_output([sys.executable, "-m", "tests.surface"], cwd=ROOT, text=True)
    names = set(now.splitlines())
    released = {name for f in SAMPLES.glob("surface-*.txt") for name in f.read_text().splitlines()}
    assert len(released) > 600
    assert {name.replace("layers.", "layers.format1.") for name in released - names} <= names
    assert "`layers.format1`" in CHANGELOG


def test_the_product_knows_every_name_that_the_last_manual_shows():
    """Those in its code spans that its own source had: reasons, causes, metrics and keys too."""
    shown = set((SAMPLES / "manual-ad1de7a.txt").read_text().split())
    folders = ("uav_router", "sim_bridge", "training", "launch", "config", "examples")
    kinds = (".py", ".yaml", ".service", ".cc", ".h")
    files = (f for each in folders for f in (ROOT / each).rglob("*") if f.suffix in kinds)
    source = " ".join(f"{file.stem} {file.read_text()}" for file in files)
    assert len(shown) > 800
    assert shown - set(re.findall(r"--[a-z][a-z-]+|[A-Za-z_]\w*", source)) == RETIRED
    assert "`search` and `team`" in CHANGELOG


@needs_root
def test_a_swarm_with_routers_of_the_last_release_carries_ip_and_files(tmp_path):
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT).returncode:
        pytest.skip(f"this checkout's history lacks {RELEASE}")
    old = ("env", f"PYTHONPATH={check_out(RELEASE, tmp_path)}")
    with new_lab() as lab:
        lab.key_file.write_bytes((SAMPLES / "keys-v1.txt").read_bytes())
        lab.chain(4)
        for host in range(1, 5):
            settings = {"role": "ground" if host == 4 else "uav", "files_folder": f"at{host}"}
            lab.start_router(host, old * (host % 2), program=ROUTER_WITHOUT_ROS, **settings)
        for source, sink, name in ((1, 4, "ground4"), (4, 1, "uav1"), (2, 4, "ground4")):
            lab.await_path(source, sink)
            file = lab.folder / f"from{source}.bin"
            file.write_bytes(random.Random(source).randbytes(300_000))
            assert ("decisions" not in lab.status(source)) == (source == 1)
            own = (*old * (source % 2), *ROUTER_WITHOUT_ROS)
            send = lab.start(source, *own, "send", file, "--to", name, cwd=lab.folder)
            assert send.wait(PATIENCE_S) == 0
            (stored,) = (lab.folder / f"at{sink}").rglob(file.name)
            assert stored.read_bytes() == file.read_bytes()


def test_status_has_the_keys_of_every_release(tmp_path):
    with Pair(tmp_path) as pair:
        wait_until(lambda: ask_status(pair.uav.id)["neighbours"])
        found = set(keys("", ask_status(pair.uav.id)))
    released = {f"{place} {key}" for place, each in STATUS.items() for key in each.split()}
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
