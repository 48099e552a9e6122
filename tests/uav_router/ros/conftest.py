import secrets
from contextlib import ExitStack, closing, contextmanager

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from tests.lab import wait_until
from tests.pair import join, unused_id
from uav_router.daemon.settings import SETTINGS
from uav_router.net.engine import Engine
from uav_router.ros import outlet
from uav_router.ros.deployed import carry_messages
from uav_router.ros.node import RouterNode
from uav_router.ros.runtime import confine_discovery


class Graph(ExitStack):
    """Real nodes on this host, under a namespace that no other test has."""

    def __init__(self, context, folder, routers_context=None):
        super().__init__()
        self.root = f"/test_{secrets.token_hex(4)}"
        self.routers = []
        self._context = routers_context or context
        self._folder = folder
        self._executors = {c: SingleThreadedExecutor(context=c) for c in (context, self._context)}
        self._stacks, self._arguments = {}, {}
        for executor in self._executors.values():
            self.callback(executor.shutdown)
        self.user = self.add(rclpy.create_node("user", namespace=self.root, context=context))

    def router(self, namespace="", clock=None, **parameters):
        values = {
            "id": unused_id(),
            "insecure": True,
            "policy": "backpressure",
            "interfaces": ["lo"],
            "files_folder": str(self._folder),
            **parameters,
        }
        node = RouterNode(
            more_settings=SETTINGS,
            namespace=self.root + namespace,
            context=self._context,
            parameter_overrides=[Parameter(name, value=value) for name, value in values.items()],
            **({"clock": clock} if clock else {}),
        )
        self.routers.append(node)
        self._arguments[node] = {"namespace": namespace, **values}
        return self.add(node)

    def link(self, *nodes):
        """Each node gains its `post`."""
        self._ends = dict(zip(nodes, join(self, *map(self._engine, nodes)), strict=True))

    def restart(self, old, meanwhile=lambda: None):
        """Returns the router that has taken its place."""
        with old.post.locked():
            old.router.detach("lo")
        self._stacks[old].close()
        meanwhile()
        new = self.router(**self._arguments[old])
        self._ends[new] = self._ends.pop(old)
        self._ends[new].hand_to(self, self._engine(new))
        return new

    @contextmanager
    def outage(self):
        for node in self._ends:
            with node.post.locked():
                node.router.detach("lo")
        self.spin_until(lambda: not any(node.status()["reachable"] for node in self._ends))
        yield
        for node in self._ends:
            with node.post.locked():
                node.router.attach("lo", 1472)

    def spin_until(self, condition):
        def spin():
            for executor in self._executors.values():
                executor.spin_once(0.01 if len(self._executors) == 1 else 0.001)
            return condition()

        return wait_until(spin, interval_s=0)

    def add(self, node):
        executor, stack = self._executors[node.context], self.enter_context(ExitStack())
        executor.add_node(node)
        stack.callback(node.destroy_node)
        stack.callback(executor.remove_node, node)
        self._stacks[node] = stack
        return node

    def _engine(self, node):
        engine = self.enter_context(closing(Engine(node.router, node.lock)))
        node.post = carry_messages(node, engine, self._stacks[node])
        return engine


def _start(domain):
    confine_discovery()
    context, no_signals = rclpy.Context(), SignalHandlerOptions.NO
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=no_signals)
    return context


@pytest.fixture(scope="session")
def ros_context():
    context = _start(20 + secrets.randbelow(60))
    yield context
    context.shutdown()


@pytest.fixture(scope="session")
def routers_context(ros_context):
    """Another participant, which has met the users' and stays for the whole session."""
    context = _start(ros_context.get_domain_id())
    nodes = [
        rclpy.create_node(f"keeper_{secrets.token_hex(4)}", context=each)
        for each in (ros_context, context)
    ]
    wait_until(lambda: all(a.get_name() in b.get_node_names() for a, b in (nodes, nodes[::-1])))
    yield context
    for node in nodes:
        node.destroy_node()
    context.shutdown()


@pytest.fixture
def graph(ros_context, tmp_path, monkeypatch):
    monkeypatch.setattr(outlet, "DISCOVERY_S", 0.0)
    with Graph(ros_context, tmp_path) as graph:
        yield graph


@pytest.fixture
def apart(ros_context, routers_context, tmp_path):
    """The routers know of their users only what DDS tells another process."""
    with Graph(ros_context, tmp_path, routers_context) as graph:
        yield graph
