import secrets
from contextlib import ExitStack, closing

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from tests.lab import wait_until
from tests.pair import join, unused_id
from uav_router.daemon.settings import SETTINGS
from uav_router.net.engine import Engine
from uav_router.ros.deployed import carry_messages
from uav_router.ros.node import RouterNode
from uav_router.ros.runtime import confine_discovery


class Graph(ExitStack):
    """Real nodes on this host, under a namespace that no other test has."""

    def __init__(self, context, folder):
        super().__init__()
        self.root = f"/test_{secrets.token_hex(4)}"
        self.routers = []
        self._context = context
        self._folder = folder
        self._executor = SingleThreadedExecutor(context=context)
        self.callback(self._executor.shutdown)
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
        return self.add(node)

    def link(self, *nodes):
        """Each node gains its `post`."""
        engines = [self.enter_context(closing(Engine(each.router, each.lock))) for each in nodes]
        for node, engine in zip(nodes, engines, strict=True):
            node.post = carry_messages(node, engine, self)
        self._ends = dict(zip(nodes, join(self, *engines), strict=True))

    def replace(self, old, new):
        """As a restart does: `new` takes the place of `old` at its end of the link."""
        engine = self.enter_context(closing(Engine(new.router, new.lock)))
        new.post = carry_messages(new, engine, self)
        self._ends[old].hand_to(self, engine)

    def spin_until(self, condition):
        return wait_until(lambda: self._executor.spin_once(0.01) or condition(), interval_s=0)

    def add(self, node):
        self._executor.add_node(node)
        self.callback(node.destroy_node)
        return node


@pytest.fixture(scope="session")
def ros_context():
    confine_discovery()
    context = rclpy.Context()
    domain, no_signals = 20 + secrets.randbelow(60), SignalHandlerOptions.NO
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=no_signals)
    yield context
    context.shutdown()


@pytest.fixture
def graph(ros_context, tmp_path):
    with Graph(ros_context, tmp_path) as graph:
        yield graph
