import random

import pytest

from uav_router.spool.transfer import Transfer
from uav_router.traffic.envelope import LACKS_PIECES


def take_all(transfer, now=0):
    return list(iter(lambda: transfer.take_piece(now), None))


def test_the_last_piece_waits_for_all_others():
    transfer = Transfer(pieces=4, confirmed=1, deadline=100)
    assert take_all(transfer) == [1, 2]
    transfer.on_end(2, "", 0)
    assert take_all(transfer) == []
    transfer.on_end(1, "", 0)
    assert take_all(transfer) == [3]


def test_a_piece_that_lags_holds_the_window_back():
    transfer = Transfer(pieces=100, confirmed=0, deadline=100)
    for index in take_all(transfer)[1:]:
        transfer.on_end(index, "", 0)
    assert take_all(transfer) == []
    transfer.on_end(0, "", 0)
    assert take_all(transfer) == list(range(8, 16))


def test_a_lasting_refusal_is_tried_ever_more_rarely_until_the_deadline():
    transfer, tries = Transfer(1, 0, deadline=600), []
    for now in range(601):
        for index in take_all(transfer, now):
            tries.append(now)
            transfer.on_end(index, "its disk is full", now)
    assert tries[:5] == [0, 1, 2, 4, 8] and 20 < len(tries) < 35
    assert transfer.is_late(600) and transfer.failure == "its disk is full"


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_it_is_complete_only_when_a_forgetful_receiver_has_every_piece(seed):
    rng, now, held, under_way = random.Random(seed), 0, set(), []
    pieces = rng.randint(1, 12)
    transfer = Transfer(pieces, 0, deadline=1e6)
    while not transfer.is_complete:
        now += 1
        under_way += [(index, transfer.confirmed) for index in take_all(transfer, now)]
        if rng.random() < 0.03:
            held.clear()
        if under_way:
            index, confirmed = under_way.pop(rng.randrange(len(under_way)))
            failure = LACKS_PIECES * (not held >= set(range(confirmed)))
            failure = failure or "congested" * (rng.random() < 0.2)
            held |= set() if failure else {index}
            transfer.on_end(index, failure, now)
    assert held == set(range(pieces))
