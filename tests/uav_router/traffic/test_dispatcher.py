"""Messages between the engine and those who use them."""

import queue
from contextlib import closing

import pytest

from tests.mesh import chain
from tests.pair import Pair
from uav_router import clock
from uav_router.net.engine import Engine
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.transport.sender import MAX_MESSAGES
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass
from uav_router.traffic.dispatcher import MAX_WAITING_MESSAGES, MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope


@pytest.fixture
def engine():
    with closing(Engine(chain(2)[2].router)) as engine:
        yield engine


def arrive(engine, source, number, content=Content.FILE):
    stream = StreamId(source, 0, 2, Service.MESSAGE, TrafficClass.NORMAL, number, 1)
    with engine.locked() as now:
        batch = PacketBatch(stream, 0, [encode_envelope(Envelope(content, "a"))], now + 9, 9)
        engine.router.endpoint.receive(batch, now)
        engine._dispatch(now)


def test_one_sources_backlog_leaves_room_for_another_and_is_given_back(engine):
    dispatcher, stalled = MessageDispatcher(engine), []
    dispatcher.accept(Content.FILE, stalled.append)
    for number in range(MAX_WAITING_MESSAGES):
        arrive(engine, 1, number)
    refused = MAX_WAITING_MESSAGES - len(stalled)
    assert len(stalled) >= MAX_MESSAGES, "all that one source can have under way"
    arrive(engine, 3, 0)
    assert stalled[-1].stream.source == 3
    dispatcher.answer(stalled[0])
    dispatcher.answer(stalled[1])
    arrive(engine, 1, MAX_WAITING_MESSAGES)
    assert dispatcher.metrics()["refused_messages"] == {"backlog_full": refused}


def test_files_of_many_names_leave_room_in_the_outbox_for_a_topic(engine):
    dispatcher, of_files, of_topic = MessageDispatcher(engine), [], []
    for number in range(MAX_MESSAGES):
        data = encode_envelope(Envelope(Content.FILE, f"{number}.jpg"))
        dispatcher.send(data, 3600, 5, TrafficClass.NORMAL, of_files.append)
    data = encode_envelope(Envelope(Content.TOPIC, "pose"))
    dispatcher.send(data, 3600, 5, TrafficClass.NORMAL, of_topic.append)
    with engine.locked() as now:
        engine._dispatch(now)
    assert (of_files, of_topic) == (["too many messages are waiting to be sent"], [])


def test_a_recipient_learns_the_deadline(engine):
    dispatcher, arrived = MessageDispatcher(engine), []
    dispatcher.accept(Content.CALL, arrived.append)
    before = clock.now()
    arrive(engine, 1, 0, Content.CALL)
    assert before + 9 <= arrived[0].deadline <= clock.now() + 9


def test_a_roster_is_confirmed_without_ros_and_counts_as_no_message(tmp_path):
    with Pair(tmp_path) as pair:
        news, ended = [], queue.SimpleQueue()
        sides = pair.uav.dispatcher, pair.ground.dispatcher
        for each in sides:
            each.on_news = lambda *about: news.append(about)
        roster = encode_envelope(Envelope(Content.ROSTER, "pose"))
        sides[0].send(roster, 20, pair.ground.id, TrafficClass.NORMAL, ended.put)
        assert ended.get() == ""
        assert news == []
        assert not any(count for each in sides for count in each.metrics()["messages"].values())
