"""Stands in, in this ROS graph, for a service or an action of another node."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import qos_profile_action_status_default
from rclpy.service import Service

from uav_router.ros.interfaces import FEEDBACK, STATUS, services_of
from uav_router.ros.node import RouterNode
from uav_router.traffic.envelope import lead
from uav_router.traffic.offers import Offered

_DEPTH = 100


def _pass_on(request: Any, _: Any) -> Any:
    return request


class Proxy:
    def __init__(
        self,
        node: RouterNode,
        name: str,
        kind: Any,
        offered: Offered,
        on_call: Callable[["Proxy", str, Any, Any], None],
    ) -> None:
        """`on_call` gets this proxy, the part, the request, and the header to `respond` with."""
        self.name = name
        self.offered = offered
        self.services: dict[str, Any] = {}
        self._node = node
        self._publishers: dict[str, Any] = {}
        self._status: tuple[int, int] | None = None  # the boot and sequence of the last
        try:
            for part, service_type in services_of(kind).items():
                service: Any = node.create_service(service_type, name + part, _pass_on)
                # rclpy has no way to respond later, or not at all. So the executor's call, which
                # brings the request's header, is diverted.
                service.send_response = partial(on_call, self, part)
                self.services[part] = service
            if offered.is_action:
                for part, message, qos in (
                    (FEEDBACK, kind.Impl.FeedbackMessage, _DEPTH),
                    (STATUS, kind.Impl.GoalStatusMessage, qos_profile_action_status_default),
                ):
                    self._publishers[part] = node.create_publisher(message, name + part, qos)
        except Exception:
            self.close()
            raise

    def close(self) -> None:
        for service in self.services.values():
            self._node.destroy_service(service)
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)

    def respond(self, part: str, response: Any, header: Any) -> None:
        Service.send_response(self.services[part], response, header)

    def publish(self, part: str, boot: int, sequence: int, serialised: bytes) -> None:
        """A status that a later one has overtaken is left out."""
        if part == STATUS:
            if self._status and self._status[0] == boot and lead(sequence, self._status[1]) <= 0:
                return
            self._status = boot, sequence
        if part in self._publishers:
            self._publishers[part].publish(serialised)
