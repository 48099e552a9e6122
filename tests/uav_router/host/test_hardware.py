"""What is chosen for, and said of, radios that `mac80211_hwsim` cannot play.

Their abilities are as Linux 6.1's drivers declare them.
"""

from dataclasses import replace

import pytest

from uav_router.errors import InputError
from uav_router.host.hardware import Hardware
from uav_router.host.radio_checks import check_hardware, check_rate
from uav_router.host.radio_plan import AUTO, RadioChoice, RadioState
from uav_router.host.radio_record import Record
from uav_router.net.nl80211 import Abilities, Channel

NARROW = frozenset({"NOHT", "HT20"})
CHANNELS = {
    2437: Channel(NARROW),
    2452: Channel(NARROW | {"HT40+"}),
    2472: Channel(NARROW, forbids_beacons=True),
    2484: Channel(NARROW, is_disabled=True),
    5260: Channel(NARROW, has_radar=True),
}
BOTH, ADHOC = frozenset({"managed", "ibss", "mp"}), frozenset({"managed", "ibss"})
PI = Hardware("w", "brcmfmac", Abilities(ADHOC, False, CHANNELS), "DE")
LAPTOP = Hardware("w", "iwlwifi", Abilities(ADHOC, True, CHANNELS), "DE")
DONGLE = Hardware("w", "ath9k_htc", Abilities(BOTH, True, CHANNELS), "DE")
CARD = replace(DONGLE, driver="ath9k")
OLD_CARD = Hardware("w", "ath5k", Abilities(BOTH, True, {2437: Channel(frozenset({"NOHT"}))}), "DE")
CLIENT = Hardware("w", "mt7601u", Abilities(frozenset({"managed"}), True, CHANNELS), "DE")
DEFAULTS = RadioChoice(AUTO, "swarm", 2437, AUTO, 6, None)
SET_UP = Record(RadioState("managed", True, False, [], False), 6)


@pytest.mark.parametrize(
    ("hardware", "mode", "width"),
    [
        (PI, "adhoc", "NOHT"),
        (LAPTOP, "adhoc", "HT20"),
        (DONGLE, "mesh", "HT20"),
        (OLD_CARD, "mesh", "NOHT"),
    ],
)
def test_the_mode_and_the_width_are_ones_that_the_driver_has(hardware, mode, width):
    assert hardware.fit(DEFAULTS) == replace(DEFAULTS, mode=mode, width=width)


@pytest.mark.parametrize(
    ("hardware", "wish", "complaint"),
    [
        (PI, {"mode": "mesh"}, "use --mode adhoc on every node"),
        (PI, {"width": "HT20"}, "has only NOHT"),
        (PI, {"has_fixed_cell": True}, "ignores a fixed cell"),
        (CARD, {"has_fixed_cell": True}, "only with --mode adhoc"),
        (CLIENT, {}, "neither mesh nor adhoc"),
        (CARD, {"frequency_mhz": 2438}, "no channel at 2438 MHz: use one of 2437, 2452 on"),
        (CARD, {"frequency_mhz": 5260}, "radar"),
        (CARD, {"frequency_mhz": 2484}, "those of DE"),
        (CARD, {"frequency_mhz": 2452, "width": "HT40+"}, "may not send beacons at 2472"),
        (replace(CARD, country=None), {"frequency_mhz": 2472}, "no country is set"),
    ],
)
def test_what_a_radio_cannot_do_is_named(hardware, wish, complaint):
    with pytest.raises(InputError, match=complaint):
        hardware.fit(replace(DEFAULTS, **wish))


def test_a_user_is_told_what_the_other_nodes_need_and_what_the_driver_ignores():
    mode, rate = PI.shortfalls(DEFAULTS, PI.fit(DEFAULTS))
    assert "--mode adhoc" in mode and "broadcasts at 1 Mbit/s" in rate
    assert list(CARD.shortfalls(DEFAULTS, CARD.fit(DEFAULTS))) == []


def test_rfkill_is_named_with_what_lifts_it():
    assert PI.blockage() is None
    assert "switch" in replace(PI, rfkill="hard").blockage()[1]
    assert replace(PI, rfkill="soft").blockage()[1] == "run 'sudo rfkill unblock wifi'"
    assert "raspi-config" in replace(PI, rfkill="soft", country=None).blockage()[1]


def test_the_doctor_names_a_limit_on_peers_and_a_missing_country():
    country, peers = check_hardware(replace(DONGLE, country=None))
    assert "no country" in country.text and "only 7 neighbours" in peers.text
    assert list(check_hardware(CARD)) == []


@pytest.mark.parametrize(
    ("hardware", "record", "assumed_bps", "level", "words"),
    [
        (CARD, SET_UP, 6e6, "ok", "6 Mbit/s"),
        (CARD, SET_UP, 12e6, "error", "too much air"),
        (CARD, None, 1e6, "warning", "not known"),
        (LAPTOP, SET_UP, 1e6, "warning", "not known"),
        (PI, SET_UP, 1e6, "warning", "broadcasts at 1 Mbit/s"),
        (DONGLE, SET_UP, 6e6, "error", "broadcasts at 1 Mbit/s"),
    ],
)
def test_a_broadcast_rate_is_ok_only_where_the_driver_obeys_it(
    hardware, record, assumed_bps, level, words
):
    finding = check_rate(hardware, record, 2437, assumed_bps)
    assert finding.level == level and words in finding.text
