"""A storm on a fleet whose key changes, beside an aircraft that is in other hands."""

from tests.chaos.storm import Storm
from tests.fleet import Fleet
from uav_router.protocol.wire.grants import encode_grant_frame

LOST = 9
FAULTS = ("rotation", "revocation", "straggler", "replayed change")
_LONGEST_SWITCH_S = 8.0  # at the beacon intervals here


def _ignores_routes(node):
    return any(node.router._clearance.ignores_routes_of(k, node.now) for k in range(1, LOST))


class Upheaval(Storm):
    def __init__(self, seed):
        self.fleet = Fleet(range(1, LOST + 1))
        self._serials = {}  # the newest key of each node so far
        self._known_to_lost = None  # how many keys there were before its revocation
        super().__init__(seed)
        self.planned_faults += ["revocation", *self.rng.choices(FAULTS, k=4)]
        self.lost = self.mesh.boot(LOST, self.fleet.keyring(LOST))
        self.boots.append(self.lost)
        for name in self.rng.sample(self.names, 2):
            self.mesh.link(LOST, name)

    def keys_of(self, name, own_id):
        return self.fleet.keyring(own_id, disk=name)

    def strike(self, fault):
        if fault not in FAULTS:
            super().strike(fault)
            return
        self.faults[fault] += 1
        mesh, name = self.mesh, self.rng.choice(self.names)
        if fault == "replayed change":
            for grant in (each for change in self.fleet.changes for each in change):
                mesh.inject(grant.node, LOST, encode_grant_frame(LOST, grant))
        elif fault == "straggler":
            mesh.nodes.pop(name, None)
        else:
            is_first = fault == "revocation" and self._known_to_lost is None
            if is_first:
                self._known_to_lost = len(self.fleet.keys)
            self.fleet.change(mesh.nodes.get(name), [LOST] * is_first)

    def mend(self):
        """The stragglers come back only once the others have dropped the old keys."""
        mesh, current = self.mesh, self.fleet.uses_only_the_current_key
        mesh.nodes.pop("twin", None)
        if self.ground not in mesh.nodes:
            self.boot(self.ground)
        self.restore_keys(mesh[self.ground])
        mesh[self.ground].router.rekeyer.keyring.take(self.fleet.register.grants)  # `fleet status`
        self.run_for(self.rng.choice([0.1, _LONGEST_SWITCH_S]))
        super().mend()
        most_s = self.ground * (self.settle_s + _LONGEST_SWITCH_S)
        assert self.run_until(lambda: all(current(mesh[k]) for k in self.names), most_s), "no key"
        # One that has forgotten all ignores its former neighbours' routes for 10 s at most.
        nodes = [mesh[k] for k in self.names]
        assert self.run_until(lambda: not any(map(_ignores_routes, nodes)), 10), "still ignoring"
        self.run_for(self.settle_s)
        links = (link for k in self.names for link in mesh[k].router.neighbours.links.values())
        assert not any(link.id == LOST and link.carries_routes for link in links), "not locked out"
        mesh.kill(LOST)  # what it holds can go nowhere

    def restore_keys(self, node):
        if not node.router.rekeyer:
            super().restore_keys(node)

    def check_routers(self):
        super().check_routers()
        for name, node in self.mesh.nodes.items():
            if node.router.rekeyer and name != "twin":
                serial = node.router.rekeyer.keyring.key_serial
                assert serial >= self._serials.get(name, 0), "an old key came back"
                self._serials[name] = serial
        held = self.lost.router.authenticator.keys.values()
        assert set(held) <= set(self.fleet.keys[: self._known_to_lost]), "it learned a later key"
