"""A mesh in virtual time whose nodes have monitors, and the picture that one of them has."""

from uav_router.live.known import View
from uav_router.live.picture import SwarmPicture
from uav_router.protocol.monitor.monitor import Monitor


def monitored(mesh):
    for node in mesh.nodes.values():
        node.monitor = Monitor(node.router)
    mesh.run(0.2)
    return mesh


class Viewer:
    def __init__(self, node):
        self.node, self.picture, self.reports = node, SwarmPicture(node.name), []
        node.monitor.on_report = self._take
        node.monitor.watch(True)

    def draw(self):
        node = self.node
        self.picture.take_report(node.name, node.monitor.report(node.now), node.now)
        self.picture.take_view(View.of(node.monitor, node.now), node.now)
        return self.picture.draw(node.now)

    def watch(self, mesh, seconds):
        """As the watcher does, it looks several times a second."""
        for _ in range(round(4 * seconds)):
            mesh.run(0.25)
            self.draw()

    def events(self):
        return self.picture.snapshot(self.node.now).timeline()

    def history(self, node):
        return self.picture.snapshot(self.node.now).history(node)

    def nodes(self):
        return {each["id"]: each for each in self.draw()["nodes"]}

    def _take(self, source, report, now):
        self.reports.append((source, report))
        self.picture.take_report(source, report, now)
