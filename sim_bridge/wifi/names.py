"""What `--router` may name. This imports nothing, so that `--help` stays quick."""

OURS = "uav-router"
BABELD = "babeld"
INFORMED = "informed"
PLANNED = "planned"
AODV = "aodv"
PROTOCOLS = ("olsr", AODV)  # ns-3's own
PEERS = (*PROTOCOLS, INFORMED, PLANNED)  # these fly in virtual time, and only on Wi-Fi
ROUTERS = (OURS, *PEERS, BABELD)
WITH_HELLOS = (*PROTOCOLS, BABELD)

HELLOS_S = (0.5, 0.2)
NO_HELLOS = 0.0
CROWD_UAVS = 20
CROWD_HELLOS_S = (0.5, 1.0, 2.0, 4.0)


def usual_peers(radios: int) -> tuple[str, ...]:
    """Those that a comparison flies unless it is told otherwise."""
    return (*PROTOCOLS, INFORMED) if radios == 1 else (INFORMED, PLANNED)


def hellos_s(router: str, uavs: int = 0) -> tuple[float, ...]:
    """The hello intervals that a comparison on Wi-Fi tries. The first is the default.

    AODV learns of broken links from the MAC, and hellos would only add routes over poor links.
    In a crowd, babeld fills the channel with its own messages if its hellos are quick.
    """
    if router == BABELD and uavs > CROWD_UAVS:
        return CROWD_HELLOS_S
    return (NO_HELLOS,) if router == AODV else HELLOS_S
