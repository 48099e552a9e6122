"""The doctor's checks of what gets in by a radio, and of what the kernel forwards."""

from collections.abc import Iterator

from uav_router.host.finding import OK, Finding, Status
from uav_router.host.radio_checks import is_wifi, set_up_remedy
from uav_router.net import firewall
from uav_router.net.firewall import State
from uav_router.net.interface import real_name
from uav_router.net.routes import is_on, kernel_setting
from uav_router.net.settings import RadioSettings
from uav_router.protocol.status import ERROR, WARNING
from uav_router.traffic.addresses import IpSettings

_RUN_WITH_RIGHTS = "Install nftables, and run the router with sudo or as config/uav-router.service."
_REPEATED = ("subnet_mismatch", "subnet_blocked", "prefix_unreachable")


def check_firewall(radios: RadioSettings, status: Status) -> Iterator[Finding]:
    for name in map(real_name, radios.in_use):
        if name == "lo":
            continue
        state = firewall.radio_state(name)
        if state is not State.CLOSED and status and name in status.get("firewall", ()):
            state = State(status["firewall"][name])  # it may have a right that this user lacks
        yield _judge(name, state, radios, bool(status))


def _judge(name: str, state: State, radios: RadioSettings, has_router: bool) -> Finding:
    close = set_up_remedy(name) if is_wifi(name) else _RUN_WITH_RIGHTS
    if state is State.UNKNOWN:
        text = f"it is not known whether {name} is closed"
        return Finding("firewall", WARNING, text, "Bring it up, and run this check with sudo.")
    if state is State.OPEN and name in map(real_name, radios.open_interfaces):
        text = f"{name} is open, and no firewall keeps those on its link out of the mesh"
        return Finding("firewall", WARNING, text, _RUN_WITH_RIGHTS)
    if state is State.OPEN:
        text = f"{name} is open, so anyone on its link reaches this host's programs without the key"
        text += ", and can route through it" * _forwards(name)
        return Finding("firewall", ERROR if has_router else WARNING, text, close)
    if state is State.HOST_ONLY:
        text = f"{name} is open for this host's own address there, but is no way into the mesh"
        if name in map(real_name, radios.open_interfaces):
            return Finding("firewall", OK, text)
        return Finding("firewall", WARNING, text, "If that is meant, list it in open_interfaces.")
    if firewall.blocks_port(name, radios.port):
        text = f"{name} is closed to the router's own port, {radios.port}"
        remedy = f"Give 'uav-router radio' --port {radios.port}, or the router CAP_NET_ADMIN."
        return Finding("firewall", ERROR if has_router else WARNING, text, remedy)
    return Finding("firewall", OK, f"{name} is closed to all but routers")


def check_forwarding(ip: IpSettings, radios: RadioSettings, status: Status) -> list[Finding]:
    """Another table of the firewall may drop what is forwarded, and only the router sees that."""
    wrong = []
    if any(each.version == 6 for each in ip.announced()):
        wrong.append((6, "forwarding", 1, "an announced IPv6 subnet is not reached"))
    if ip.tun and State.OPEN in map(firewall.radio_state, radios.in_use):
        text = "while no router runs, the mesh's traffic may leave by another interface"
        wrong += [(version, "ignore_routes_with_linkdown", 0, text) for version in (4, 6)]
    findings = [
        Finding("forwarding", ERROR, text, f"Run: sudo sysctl -w net/ipv{v}/conf/all/{name}={to}")
        for v, name, to, text in wrong
        if is_on(kernel_setting(v, "all", name)) != to
    ]
    findings += [
        Finding("forwarding", each["level"], each["text"], "The running router reports this.")
        for each in (status["problems"] if status else ())
        if each["cause"] in _REPEATED
    ]
    return findings or [Finding("forwarding", OK, "the kernel's settings suit the mesh")]


def _forwards(name: str) -> bool:
    return any(is_on(kernel_setting(*where, "forwarding")) for where in ((4, name), (6, "all")))
