"""What `--router` may name. This imports nothing, so that `--help` stays quick."""

OURS = "uav-router"
BABELD = "babeld"
PROTOCOLS = ("olsr", "aodv")  # ns-3's own
PEERS = (*PROTOCOLS, "informed")  # these fly in virtual time, and only on Wi-Fi
ROUTERS = (OURS, *PEERS, BABELD)
WITH_HELLOS = (*PROTOCOLS, BABELD)

HELLOS_S = (0.5, 0.2)  # the default on Wi-Fi, and the other interval that a comparison tries
