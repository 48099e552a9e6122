"""The live page of an emulated swarm. Its ground station serves it, as a real one does."""

import os
import sys
import threading
import webbrowser

from sim_bridge.report.flight import kinds
from sim_bridge.swarm.plan import Plan
from uav_router.daemon.agent import Agent
from uav_router.live.settings import WatchSettings
from uav_router.live.snapshot import Label
from uav_router.live.watcher import Watcher
from uav_router.printable import printable


def live_page(plan: Plan, ground: Agent) -> Watcher:
    """The caller polls the watcher in every slot."""
    settings = WatchSettings(http_port=plan.http_port)
    scenario = plan.scenario
    labels = {
        node: Label(printable(name), kind)
        for node, (name, kind) in enumerate(zip(scenario.names, kinds(scenario), strict=False), 1)
    }
    watcher = Watcher(settings, ground.monitor, ground.status, labels=labels)
    address = f"http://{settings.http_address}:{settings.http_port}/"
    print(f"the live page is at {address}", file=sys.stderr, flush=True)
    if any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    return watcher
