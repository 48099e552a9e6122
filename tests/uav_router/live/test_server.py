import http.client
import socket
import time
from contextlib import ExitStack, closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.lab import wait_until
from tests.mesh import chain
from uav_router.errors import InputError
from uav_router.live import server
from uav_router.live.settings import WatchSettings

AWKWARD = 'a"b\\c\n{d}'


@pytest.fixture
def served():
    mesh = chain(2, seed=1000)
    mesh[1].stream(10, 1)
    mesh.run(2)
    link = {"rate_bps": 5, "time_to_loss_s": None}
    status = mesh[1].status | {"policy": AWKWARD, "link": link}
    with closing(
        server.LiveServer("127.0.0.1", 0, lambda: {"nodes": []}, lambda: status, lambda n: [n])
    ) as live:
        yield live


def ask(live, path="/", method="GET", host=None):
    with closing(http.client.HTTPConnection(*live.server_address, timeout=60)) as connection:
        connection.request(method, path, headers={} if host is None else {"Host": host})
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((each, 200) for each in ("localhost:8077", "10.77.0.1", "[fd77::1]:80", "LOCALHOST")),
        (socket.gethostname(), 200),
        *(
            (each, 403)
            for each in ("other.example", "localhost.other.example", "", "[x", "1.2.3.4.x")
        ),
    ],
)
def test_only_a_request_for_this_host_is_served(served, host, status):
    assert {ask(served, path, host=host)[0] for path in served.resources} == {status}


def test_it_is_read_only_and_serves_no_file(served):
    assert {ask(served, method=each)[0] for each in ("POST", "PUT", "DELETE")} == {501}
    assert {ask(served, each)[0] for each in ("/server.py", "/../setup.py", "/page/")} == {404}
    assert ask(served, method="HEAD") == (200, "")


def test_only_the_picture_makes_the_swarm_report(served):
    ask(served), ask(served, "/metrics")
    assert not served.is_watched
    ask(served, "/swarm.json")
    assert served.is_watched


def test_prometheus_reads_the_metrics(served):
    families = text_string_to_metric_families(ask(served, "/metrics")[1])
    samples = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert samples["uav_router_packets_total", "forwarded"] == 10
    assert samples["uav_router_decisions_total",] >= 1
    assert samples["uav_router_neighbour_up", "2", "radio"] == 1
    assert samples["uav_router_info", "1", AWKWARD, "uav"] == 1
    assert samples["uav_router_link_time_to_loss_seconds",] == float("inf")


def test_stuck_clients_are_cut_off_and_others_are_served_again(served, monkeypatch):
    monkeypatch.setattr(server, "CLIENT_TIMEOUT_S", 0.3)
    with ExitStack() as stack:
        for _ in range(server.MAX_CLIENTS + 3):
            stuck = stack.enter_context(socket.create_connection(served.server_address, 60))
            stuck.send(b"GET / HT")
            time.sleep(0.002)

        def is_served():
            try:
                return ask(served)[0] == 200
            except OSError:
                return False

        wait_until(is_served)


def test_a_port_that_is_taken_is_named(served):
    with pytest.raises(InputError, match="set http_port to another"):
        server.LiveServer(*served.server_address, dict, dict, list)


@pytest.mark.parametrize("wrong", [{"http_address": "wlan0"}, {"record_file": "flight"}])
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        WatchSettings(**wrong)
