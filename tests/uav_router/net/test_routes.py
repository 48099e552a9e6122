"""The way to the kernel's routes."""

import sys

import pytest

from uav_router.errors import InputError
from uav_router.net.routes import netlink


def test_a_host_without_pyroute2_is_told_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyroute2", None)
    with pytest.raises(InputError, match="pip install 'pyroute2"), netlink():
        pass
