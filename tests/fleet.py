"""A fleet's routers on modelled wires, each with a disk that outlasts its restarts."""

from tests.mesh import Mesh
from uav_router.fleet.register import Register
from uav_router.protocol.security.keyring import Keyring


class Fleet:
    def __init__(self, ids):
        self.register = Register.new()
        self.credentials = {}
        self.changes = []  # the grants of each
        self.keys = [self.register.key]
        self._keyrings = {}
        for node in ids:
            self.add(node)

    def add(self, node):
        self.credentials[node] = self.register.add(node, is_ground=False)
        self._keyrings.pop(node, None)

    def keyring(self, node, disk=None):
        """As a router that starts now would read it."""
        keyring, disk = Keyring(self.credentials[node]), disk or node
        if disk in self._keyrings:
            keyring.take(self._keyrings[disk].learned())
        self._keyrings[disk] = keyring
        return keyring

    def change(self, beside, revoked=()):
        self.register.change_key(list(revoked))
        self.changes.append(self.register.grants)
        self.keys.append(self.register.key)
        if beside and beside.router.rekeyer:
            beside.router.rekeyer.keyring.take(self.register.grants)

    def uses_only_the_current_key(self, node):
        return list(node.router.authenticator.keys.values()) == [self.register.key]


def flying(links, *, seed=0, wire=None, prepare=None, **settings):
    """A settled mesh and its fleet. The highest name is the ground station."""
    names = sorted({name for link in links for name in link})
    mesh, fleet = Mesh(seed, **settings), Fleet(names)
    for name in names:
        mesh.boot(name, fleet.keyring(name), role="ground" if name == names[-1] else "uav")
    for a, b in links:
        mesh.link(a, b, **(wire or {}))
    if prepare:
        prepare(mesh)
    mesh.run(1 + 6 * settings.get("beacon_interval_s", 0))
    return mesh, fleet
