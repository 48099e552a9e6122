"""One topic's sender over real routers, without ROS. The times that it is told are made up."""

import random

import pytest

from tests.lab import wait_until
from tests.pair import Pair
from uav_router.errors import InputError
from uav_router.protocol.wire.frame import EVERYONE, GROUND
from uav_router.traffic.envelope import (
    MAX_SLOTS,
    Content,
    Envelope,
    Flag,
    Slots,
    Timing,
    decode_envelope,
    encode_envelope,
)
from uav_router.traffic.latched import RETRY_S, Latch, Receivers
from uav_router.traffic.topic_sender import TopicSender
from uav_router.traffic.topics import TopicSettings, parse_entry


@pytest.mark.parametrize(
    ("entry", "options"),
    [
        ("pose 1s", (set(), 0, False)),
        ("pose 1s to:all", ({EVERYONE}, 0, False)),
        ("pose high 1 s LATEST To: uav2, ground,ground4 rate:2.5Hz", ({2, GROUND, 4}, 2.5, True)),
        ("latest rate:5 1s", (set(), 5, False)),
    ],
)
def test_an_entry_may_have_options(entry, options):
    assert parse_entry(entry)[2:] == (1, *options)


@pytest.mark.parametrize(
    ("lists", "complaint"),
    [
        ({"topics": "a 1s to:uav0"}, "it must name a node"),
        ({"topics": "a 1s to:"}, "it must name a node"),
        ({"topics": "a 1s to:uav2 to:uav3"}, "written to:uav2,uav3"),
        ({"topics": "a 1s rate:0"}, "messages a second"),
        ({"topics": "a 1s hz:5"}, "its options are to:NODE, rate:HZ, latest"),
        ({"topics": "a 1s newest"}, "an entry is a name"),
        ({"services": "a 1s latest"}, "its options are to:NODE$"),
        ({"actions": "a"}, "actions has 'a'"),
    ],
)
def test_a_wrong_option_is_named(lists, complaint):
    with pytest.raises(InputError, match=complaint):
        TopicSettings(**{name: (entry,) for name, entry in lists.items()})


def test_an_envelope_keeps_all_its_fields():
    flags, slots = Flag.LATCHED | Flag.FROM_GROUND, Slots(2, 0b101, 9)
    envelope = Envelope(
        Content.TOPIC, "a", "b/msg/C", 7, flags, b"hash", Timing(1, 2, 3, True), slots, 5
    )
    assert decode_envelope(encode_envelope(envelope) + b"rest") == (envelope, b"rest")


@pytest.mark.parametrize(("offered_hz", "sent"), [(3, 30), (10, 50), (12, 50), (200, 50)])
def test_a_rate_thins_a_topic_whatever_its_jitter(tmp_path, offered_hz, sent):
    rng = random.Random(0)
    with Pair(tmp_path) as pair:
        sender = TopicSender(pair.uav.dispatcher, parse_entry("/a 20s rate:5"), "/")
        for n in range(10 * offered_hz):
            sender.send(b"", None, (n + rng.uniform(0, 0.2)) / offered_hz)
        counts = pair.uav.status()["messages"]
    assert sent <= counts["sent"] <= sent + 1
    assert counts["sent"] + counts["thinned"] == 10 * offered_hz


def test_a_thinned_latched_topic_still_ends_on_its_last_message(tmp_path):
    with Pair(tmp_path) as pair:
        heard, dispatcher = [], pair.ground.dispatcher
        dispatcher.accept(Content.TOPIC, lambda m: heard.append(m.content) or dispatcher.answer(m))
        wait_until(lambda: pair.uav.status()["ground_id"])
        sender = TopicSender(pair.uav.dispatcher, parse_entry("/a 20s rate:1"), "/")
        sender.describe(Envelope(Content.TOPIC, "", flags=Flag.LATCHED))
        for data in (b"first", b"second", b"last"):
            sender.send(data, "one publisher", 0.0)
        wait_until(lambda: sender.repeat(5.0) or len(heard) == 2)
    assert heard == [b"first", b"last"]


def test_a_standing_value_goes_once_to_each_boot_and_again_after_a_failure():
    receivers = Receivers()
    receivers.sending(1, 100, 0)("")
    receivers.sending(2, 200, 0)("no route")
    assert receivers.lacking({1: 100, 2: 200, 3: 300}, 0) == [3]
    assert receivers.lacking({1: 100, 2: 200}, RETRY_S) == [2]
    assert receivers.lacking({1: 101}, 0) == [1]


def test_a_busy_publisher_never_displaces_a_message_that_stands():
    latch = Latch()
    latch.keep("static", b"", 0, 0)
    latch.retain({"static"}, 0)
    for n in range(1, 100):
        latch.keep(n, b"", n, 1)
    assert "static" in latch.kept
    assert sorted(each.slot for each in latch.kept.values()) == list(range(MAX_SLOTS))
