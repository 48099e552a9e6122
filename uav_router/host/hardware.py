"""What a radio can do, and the choice of a mode and a width that it has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from uav_router.errors import InputError
from uav_router.host.radio_plan import AUTO, IW_MODES, RadioChoice, lowest_mbps
from uav_router.net.nl80211 import Abilities, Channel, Wireless

SET_COUNTRY = (
    "run 'sudo iw reg set CC' with your country's code, "
    "or on Raspberry Pi OS 'sudo raspi-config nonint do_wifi_country CC'"
)
_SECOND_CHANNEL_MHZ = {"HT40+": 20, "HT40-": -20}


class Habits(NamedTuple):
    """What a driver's source shows, and nl80211 does not tell."""

    obeys_broadcast_rate: bool | None = None  # None if that is not known
    most_peers: int | None = None
    ignores_cell_id: bool = False


# These leave the rate of every frame to mac80211.
_WITHOUT_RATE_CONTROL = (
    *("ath5k", "ath9k", "carl9170", "mac80211_hwsim", "mt7603e", "mt76x0e", "mt76x0u"),
    *("mt76x2e", "mt76x2u", "rt2800pci", "rt2800usb"),
)
_HABITS = {
    **dict.fromkeys(_WITHOUT_RATE_CONTROL, Habits(obeys_broadcast_rate=True)),
    "ath9k_htc": Habits(obeys_broadcast_rate=False, most_peers=7),  # the eighth slot is its own
    "brcmfmac": Habits(obeys_broadcast_rate=False, ignores_cell_id=True),
}


@dataclass(frozen=True)
class Hardware:
    name: str  # of the interface
    driver: str
    abilities: Abilities
    country: str | None
    rfkill: str = ""  # "hard" or "soft" if it is blocked

    @property
    def habits(self) -> Habits:
        return _HABITS.get(self.driver, Habits())

    def blockage(self) -> tuple[str, str] | None:
        """Why the radio cannot be switched on, and what mends that."""
        if self.rfkill == "hard":
            return f"rfkill blocks {self.name} in hardware", "turn its switch or key on"
        if not self.rfkill:
            return None
        text, unblock = f"rfkill blocks {self.name}", "run 'sudo rfkill unblock wifi'"
        if self.country:
            return text, unblock
        return f"{text}, and no country is set", f"{SET_COUNTRY}; then {unblock}"

    def fit(self, wish: RadioChoice) -> RadioChoice:
        """Fills in what is `AUTO`, and refuses what the radio cannot do."""
        mode = self._mode(wish.mode)
        widths = self._channel(wish.frequency_mhz).widths
        if mode == "adhoc" and not self.abilities.has_ht_adhoc:
            widths = frozenset({"NOHT"})
        best = "HT20" if "HT20" in widths else "NOHT"
        width = best if wish.width == AUTO else wish.width
        if width not in widths:
            raise InputError(
                f"--width is {width}, but in {mode} mode at {wish.frequency_mhz} MHz "
                f"{self.name} has only {', '.join(sorted(widths))}"
            )
        self._channel(wish.frequency_mhz + _SECOND_CHANNEL_MHZ.get(width, 0))
        if wish.has_fixed_cell and mode != "adhoc":
            raise InputError("--fixed-cell goes only with --mode adhoc")
        if wish.has_fixed_cell and self.habits.ignores_cell_id:
            raise InputError(
                f"{self.driver}, the driver of {self.name}, ignores a fixed cell: "
                "leave --fixed-cell out on every node"
            )
        return replace(wish, mode=mode, width=width)

    def shortfalls(self, wish: RadioChoice, choice: RadioChoice) -> Iterator[str]:
        """Where the radio gives less than a user who made that wish expects."""
        if wish.mode == AUTO and choice.mode == "adhoc":
            yield f"{self.name} has no mesh mode, so every other node needs --mode adhoc too"
        lowest = lowest_mbps(choice.frequency_mhz)
        if self.habits.obeys_broadcast_rate is False and choice.broadcast_mbps > lowest:
            yield f"{self.driver} ignores --broadcast-mbps, and broadcasts at {lowest} Mbit/s"
        if self.habits.most_peers:
            yield f"{self.driver} takes only {self.habits.most_peers} neighbours at a time"

    def _mode(self, wish: str) -> str:
        modes = [each for each, word in IW_MODES.items() if word in self.abilities.modes]
        if not modes:
            raise InputError(
                f"the driver of {self.name} has neither mesh nor adhoc mode: use another radio"
            )
        if wish not in (AUTO, *modes):
            raise InputError(
                f"the driver of {self.name} has no {wish} mode: use --mode {modes[0]} on every node"
            )
        return modes[0] if wish == AUTO else wish

    def _channel(self, frequency_mhz: int) -> Channel:
        """Both modes send beacons, and neither can watch for radar."""
        channels = self.abilities.channels
        channel, where = channels.get(frequency_mhz), f"at {frequency_mhz} MHz"
        if channel and _is_free(channel):
            return channel
        free = ", ".join(str(mhz) for mhz in sorted(channels) if _is_free(channels[mhz]))
        advice = f"use one of {free} on every node" if free else "use another radio"
        if channel is None:
            raise InputError(f"{self.name} has no channel {where}: {advice}")
        if channel.has_radar:
            raise InputError(f"a radio must watch for radar {where}: {advice}")
        refusal = f"{self.name} may not send beacons {where}"
        if self.country:
            raise InputError(f"{refusal}, by its own rules or those of {self.country}: {advice}")
        raise InputError(f"{refusal} while no country is set: {SET_COUNTRY}; or {advice}")


def examine_hardware(name: str, wireless: Wireless) -> Hardware:
    folder = Path("/sys/class/net", name)
    driver = folder / "device/driver"
    blocks = (
        kind
        for kind in ("hard", "soft")
        for switch in folder.glob(f"phy80211/rfkill*/{kind}")
        if switch.read_text().strip() == "1"
    )
    driver_name = driver.resolve().name if driver.exists() else "unknown"
    return Hardware(name, driver_name, wireless.abilities(), wireless.country(), next(blocks, ""))


def _is_free(channel: Channel) -> bool:
    return not (channel.is_disabled or channel.forbids_beacons or channel.has_radar)
