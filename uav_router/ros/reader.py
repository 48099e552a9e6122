"""A subscription that hands over all that waits at once, with what DDS knows of each message.

The executor would take one message for each pass over the node's entities, and on Humble it would
drop the stamps.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node, SubscriptionEventCallbacks
from rclpy.subscription import Subscription
from rclpy.waitable import NumberOfEntities, Waitable

from uav_router.ros.qos import Terms, reader_qos

_MOST_AT_ONCE = 256


class Taken(NamedTuple):
    data: bytes
    stamp_ns: int
    received_ns: int
    gid: bytes  # empty before Kilted
    number: int | None  # counts its publisher's messages; none on Humble


class _EventsOnly(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription) and super().can_execute(entity)


class Reader(Waitable):
    def __init__(
        self, node: Node, kind: Any, name: str, terms: Terms, on_news: Callable[[], None]
    ) -> None:
        """`on_news` is called when there are messages to `take`, or a publisher does not match."""
        super().__init__(node.default_callback_group)
        self.terms = terms
        self.alive = self.not_alive = 0  # publishers, if the terms have a lease
        self.lost = 0  # messages, since its owner last set this to 0
        self._node = node
        self._on_news = on_news
        self._index = 0
        self._group = _EventsOnly()
        events = SubscriptionEventCallbacks(
            liveliness=self._count_alive if terms.has_lease else None,
            message_lost=self._count_lost,
            incompatible_qos=lambda _: on_news(),
            use_default_callbacks=False,
        )
        self._subscription = node.create_subscription(
            kind,
            name,
            lambda _: None,
            reader_qos(terms),
            callback_group=self._group,
            event_callbacks=events,
            raw=True,
        )
        node.add_waitable(self)

    def close(self) -> None:
        self._node.remove_waitable(self)
        self._node.destroy_subscription(self._subscription)

    def take(self) -> list[Taken]:
        taken: list[Taken] = []
        handle, kind = self._subscription.handle, self._subscription.msg_type
        with handle:
            while len(taken) < _MOST_AT_ONCE and (found := handle.take_message(kind, True)):
                taken.append(described(*found))
        return taken

    def __enter__(self) -> None:
        self._subscription.handle.__enter__()

    def __exit__(self, *error: Any) -> None:
        self._subscription.handle.__exit__(*error)

    def get_num_entities(self) -> NumberOfEntities:
        return NumberOfEntities(num_subs=1)

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._index = wait_set.add_subscription(self._subscription.handle)

    def is_ready(self, wait_set: Any) -> bool:
        return bool(wait_set.is_ready("subscription", self._index))

    def take_data(self) -> None:
        """Its owner takes the messages."""

    async def execute(self, taken_data: None) -> None:
        self._on_news()

    def _count_alive(self, event: Any) -> None:
        self.alive, self.not_alive = event.alive_count, event.not_alive_count

    def _count_lost(self, event: Any) -> None:
        self.lost += event.total_count_change


def described(data: bytes, info: Mapping[str, Any]) -> Taken:
    received_ns = info["received_timestamp"] or time.time_ns()
    gid = bytes((info.get("publisher_gid") or {}).get("data", b""))
    number = info.get("publication_sequence_number")
    return Taken(data, info["source_timestamp"] or received_ns, received_ns, gid, number)
