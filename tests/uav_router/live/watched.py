"""A mesh in virtual time whose nodes have monitors, and the picture that one of them has."""

from uav_router.live.picture import SwarmPicture, View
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
        self.picture.take_view(View.of(node.router), node.now)
        return self.picture.draw(node.now)

    def nodes(self):
        return {each["id"]: each for each in self.draw()["nodes"]}

    def _take(self, source, report, now):
        self.reports.append((source, report))
        self.picture.take_report(source, report, now)
