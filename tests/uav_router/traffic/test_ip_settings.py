from contextlib import ExitStack

import pytest

from tests.pair import Side
from uav_router.errors import InputError
from uav_router.net.settings import RadioSettings
from uav_router.traffic.ip import IpGateway, IpSettings


@pytest.mark.parametrize("subnet", ["10.77.0.1/16", "fd00::/64", "127.0.0.0/16", "224.1.0.0/16"])
def test_a_subnet_is_a_network_for_hosts(subnet):
    with pytest.raises(InputError, match=f"subnet is '{subnet}'"):
        IpSettings(subnet=subnet)


def test_the_tun_is_no_radio():
    with pytest.raises(InputError, match="the router's own TUN"):
        IpSettings().check_apart_from(["swarm0"])


def test_a_list_without_brackets_is_not_awaited_as_one_interface():
    with pytest.raises(InputError, match="a list is written"):
        RadioSettings(("wlan0,eth0",))


def test_only_an_interface_of_the_router_can_be_left_open():
    with pytest.raises(InputError, match="open_interfaces has 'eth0', which is not in interfaces"):
        RadioSettings(("wlan0",), open_interfaces=("eth0",))


def test_a_payload_too_small_for_ip_is_named():
    with ExitStack() as stack, pytest.raises(InputError, match="payload_bytes is 64"):
        IpGateway(Side(stack, payload_bytes=64).engine, IpSettings(tun=True), guard=None)
