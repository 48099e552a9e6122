"""One topic's sender over real routers, without ROS."""

import random

import pytest

from tests.lab import wait_until
from tests.pair import Pair
from uav_router.clock import now
from uav_router.errors import InputError
from uav_router.protocol.wire.frame import EVERYONE, GROUND, Refused
from uav_router.protocol.wire.packet import StreamId
from uav_router.traffic import receivers
from uav_router.traffic.arrivals import Arrivals, arrival_of
from uav_router.traffic.dispatcher import Message
from uav_router.traffic.envelope import (
    Content,
    Envelope,
    Flag,
    Place,
    Sample,
    Slots,
    Timing,
    decode_envelope,
    encode_envelope,
)
from uav_router.traffic.latched import Published
from uav_router.traffic.receivers import Receivers
from uav_router.traffic.roster import Form, Roster, decode_roster, encode_roster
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
    )._replace(
        sample=Sample(1, 2**60, 3, 4, 5, 6), place=Place(7, 8, 9), own_timing=Timing(), caller=b"me"
    )
    assert decode_envelope(encode_envelope(envelope) + b"rest") == (envelope, b"rest")


def test_a_roster_keeps_all_its_fields_and_a_damaged_one_is_refused():
    roster = Roster(1, 2, {3: Form(), 4: Form(True, 5, Timing(6, 7, 8, True), False)})
    assert decode_roster(encode_roster(roster)) == roster
    with pytest.raises(Refused):
        decode_roster(encode_roster(roster)[:-1])


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path) as pair:
        wait_until(lambda: pair.uav.status()["ground_id"])
        yield pair


def sending(pair, entry, form):
    sender = TopicSender(pair.uav.dispatcher, parse_entry(entry), "/")
    sender.follow({1: form})
    return sender


def listening(pair):
    heard, dispatcher = [], pair.ground.dispatcher
    dispatcher.accept(Content.TOPIC, lambda m: heard.append(m) or dispatcher.answer(m))
    return heard


@pytest.mark.parametrize(("offered_hz", "sent"), [(3, 30), (10, 50), (12, 50), (200, 50)])
def test_a_rate_thins_a_topic_whatever_its_jitter(pair, offered_hz, sent):
    rng, sender, began = random.Random(0), sending(pair, "/a 200s rate:5", Form()), now() - 10
    times = [began + (n + rng.uniform(0, 0.2)) / offered_hz for n in range(10 * offered_hz)]
    sender.send([Published(1, b"", 0, at) for at in times])
    counts = pair.uav.status()["messages"]
    assert sent <= counts["sent"] <= sent + 1
    assert counts["sent"] + counts["thinned"] == 10 * offered_hz


def test_a_thinned_latched_topic_still_ends_on_its_last_message(pair):
    heard, sender = listening(pair), sending(pair, "/a 200s rate:1", Form(latched=True))
    sender.send([Published(1, data, 0, now() - 5) for data in (b"first", b"second", b"last")])
    wait_until(lambda: sender.repeat(pair.uav.dispatcher.reach()) or len(heard) == 2)
    heard.sort(key=lambda each: each.envelope.sequence)
    assert [bytes(each.content) for each in heard] == [b"first", b"last"]


def test_a_burst_larger_than_the_outbox_waits_its_turn(pair):
    heard, sender = listening(pair), sending(pair, "/a 200s", Form())
    sender.send([Published(1, b"%d" % n, n, now()) for n in range(1100)])
    wait_until(lambda: pair.uav.status()["messages"]["confirmed"] == 1100)
    heard.sort(key=lambda each: each.envelope.place.number)
    assert [int(bytes(each.content)) for each in heard] == list(range(1100))


def test_a_map_goes_once_to_a_station_without_ros(pair, monkeypatch):
    monkeypatch.setattr(receivers, "RETRY_S", 0.0)
    sender = sending(pair, "/map 200s", Form(latched=True))
    sender.send([Published(1, bytes(100_000), 0, now())])
    wait_until(lambda: pair.uav.status()["failed_messages"])
    sender.repeat(pair.uav.dispatcher.reach())
    assert pair.uav.status()["messages"]["sent"] == 1


def test_a_standing_value_goes_once_to_each_boot_and_again_after_a_passing_failure():
    sent, origins = Receivers(), {1: 100, 2: 200, 3: 300, 4: 400, 5: 500}
    sent.sending(1, 100, 0)("")
    sent.sending(2, 200, 0)("no route")
    sent.sending(3, 300, 0)("id 3 refused it: it takes no topics")
    sent.sending(4, 400, 0)("id 4 refused it: too many topics wait for it")
    assert sent.lacking(origins, 0) == [5]
    assert sent.lacking(origins, 1e6) == [2, 4, 5]
    assert sent.lacking({1: 101, 3: 301}, 0) == [1, 3]


def test_a_value_that_keeps_failing_is_sent_more_rarely_and_with_more_time():
    sent, times, factors = Receivers(), [], []
    for second in range(200):
        if sent.lacking({1: 100}, second):
            times.append(second), factors.append(sent.patience(1, 100))
            sent.sending(1, 100, second)("late")
    assert (times, factors) == ([0, 2, 6, 14, 30, 62, 126, 190], [1, 2, 4, 8, 16, 32, 32, 32])


def test_a_message_waits_for_an_earlier_one_only_while_that_may_come():
    arrivals = Arrivals()

    def arrive(number, behind):
        envelope = Envelope(Content.TOPIC, "a", sample=Sample(1, 0, 0, 0, 0, 8000))
        envelope = envelope._replace(place=Place(number, behind, 0))
        message = Message(StreamId(1, 1, 2, 0, 0, number, 1), envelope, memoryview(b""), 8.0)
        arrivals.hold(arrival_of(message, 0.1, 0.0))

    def leave(at):
        return [each.message.envelope.place.number for each in arrivals.in_turn(at)]

    arrive(6, 1)
    assert leave(5.0) == []
    arrive(5, 0)
    assert leave(5.0) == [5, 6]
    arrive(8, 1)
    arrive(9, 1)  # 7 has failed
    assert leave(5.0) == [8, 9]
    arrive(11, 1)
    assert (leave(5.0), leave(7.0)) == ([], [11])
