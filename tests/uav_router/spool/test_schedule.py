import math
from types import SimpleNamespace

from uav_router.spool.schedule import Entry, Schedule
from uav_router.spool.transfer import Transfer
from uav_router.spool.waiting import Label


def add(schedule, number, to=0, deadline=math.inf, pieces=1):
    file = SimpleNamespace(id=-number, label=Label("a", to, 3, None, 1, 0, added_s=number))
    schedule.add(entry := Entry(file, Transfer(pieces, 0, deadline)))
    return entry


def numbers(pieces):
    return [-entry.file.id for entry, _ in pieces]


def test_deadlines_go_first_then_the_oldest_and_no_destination_waits_for_another():
    schedule = Schedule()
    for number in range(20):
        add(schedule, number)
    add(schedule, 20, deadline=50), add(schedule, 21, to=2)
    assert numbers(schedule.take_pieces(0)) == [20, 0, 1, 2, 3, 4, 5, 6, 21]
    assert schedule.take_pieces(1) == []


def test_refused_files_take_turns_once_a_second_and_hold_up_no_new_one():
    schedule, tries = Schedule(), []
    for number in range(100):
        add(schedule, number, pieces=20)
    for now in range(300):
        while pieces := schedule.take_pieces(now):
            tries += numbers(pieces) * bool(now)
            for entry, index in pieces:
                schedule.on_end(entry, index, "its disk is full", now)
    assert len(tries) == 299 and set(tries) == set(range(100))
    new = add(schedule, 100)
    assert numbers(schedule.take_pieces(299.5)) == [100]
    schedule.on_end(new, 0, "", 299.6), schedule.remove(new)
    assert len(schedule.take_pieces(299.6)) == 8


def test_a_file_is_late_wherever_it_waits_but_not_while_a_piece_may_yet_be_confirmed():
    schedule = Schedule()
    sent, paused = add(schedule, 0, deadline=5), add(schedule, 1, deadline=6)
    schedule.take_pieces(0), schedule.on_end(paused, 0, "refused", 0)
    unsent, _ = add(schedule, 2, deadline=7), add(schedule, 3)
    assert schedule.late(8) == [paused, unsent]
    assert schedule.late(1e9) == [sent, paused, unsent]
    schedule.on_end(sent, 0, "lost", 8)
    assert schedule.late(5) == [sent]
