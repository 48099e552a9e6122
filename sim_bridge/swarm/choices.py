"""Who routes a swarm: the checks and defaults that the command line and the launch file share."""

from sim_bridge.wifi.names import AODV, NO_HELLOS, WITH_HELLOS
from uav_router.errors import InputError

_HELLO_LIMITS_S = (0.01, 60.0)  # Babel counts in hundredths of a second


def check_hello(hello_s: float, routers: list[str]) -> None:
    shortest_s, longest_s = _HELLO_LIMITS_S
    concerned = set(routers) & set(WITH_HELLOS)
    if concerned == {AODV} and hello_s == NO_HELLOS:
        return
    if not concerned:
        raise InputError("--hello is a setting of other routers: add --router babeld, olsr or aodv")
    if not shortest_s <= hello_s <= longest_s:
        raise InputError(f"--hello is {hello_s:g}; it must be from {shortest_s} to {longest_s:g} s")
