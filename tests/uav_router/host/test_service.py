"""The systemd units, and what is declared for installation. tests/radio runs the units."""

import os
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser
from tempfile import NamedTemporaryFile

import yaml

from tests.lab import needs_root
from tests.paths import ROOT

ASK = """
import os, sys
from pathlib import Path
from uav_router.host.service import Service
for groups in ([], ["dialout"]):
    with Service("nobody", groups, True, Path("/")).judged_by_access():
        print(os.access(sys.argv[1], os.R_OK | os.W_OK))
print(os.getresuid())
"""


def unit(name):
    parser = ConfigParser(strict=False, interpolation=None)
    parser.read(ROOT / "config" / name)
    return parser["Service"]


def test_the_radios_unit_passes_its_interface_on_unchanged():
    for key in ("ExecStart", "ExecStopPost"):
        assert " radio %i " in unit("uav-radio@.service")[key]


def test_the_routers_user_may_open_serial_ports():
    assert "dialout" in unit("uav-router.service")["SupplementaryGroups"].split()


@needs_root
def test_root_can_tell_what_the_service_may_open():
    with NamedTemporaryFile() as port:
        shutil.chown(port.name, group="dialout")
        os.chmod(port.name, 0o660)
        said = subprocess.check_output([sys.executable, "-c", ASK, port.name], text=True)
    assert said.splitlines() == ["False", "True", "(0, 0, 0)"]


def requirements():
    listed = re.search(r"install_requires=\[(.*?)\]", (ROOT / "setup.py").read_text(), re.DOTALL)
    return dict(re.findall(r'"([\w-]+)>=([\d.]+)"', listed[1]))


def test_package_xml_has_every_library_that_the_router_needs():
    keys = set(re.findall(r"<exec_depend>(.*)<", (ROOT / "package.xml").read_text()))
    libraries = {key.removeprefix("python3-").removesuffix("-pip") for key in keys}
    assert requirements().keys() - libraries == {"pyserial", "pyyaml"}
    assert {"serial", "yaml"} <= libraries
    assert yaml.safe_load((ROOT / "config/rosdep.yaml").read_text()).keys() <= keys


def test_no_pyroute2_is_allowed_that_drops_a_routes_congestion_control():
    assert tuple(map(int, requirements()["pyroute2"].split("."))) >= (0, 9, 7)
