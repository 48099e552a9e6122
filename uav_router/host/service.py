"""The rights that systemd gives the router, which are not those of root who runs `doctor`."""

import grp
import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from uav_router.errors import InputError
from uav_router.host.steps import call

UNIT = "uav-router.service"


class Service(NamedTuple):
    user: str
    groups: list[str]  # beyond the user's own
    has_net_admin: bool
    folder: Path  # where it starts; systemd makes this one for it

    @contextmanager
    def judged_by_access(self) -> Iterator[None]:
        """Within this, `os.access` answers for the service. It needs root, and stays root."""
        try:
            account = pwd.getpwnam(self.user)
            groups = [grp.getgrnam(name).gr_gid for name in self.groups]
        except KeyError:
            wanted = ", ".join((self.user, *self.groups))
            raise InputError(
                f"{UNIT} needs a user and groups that do not all exist: {wanted}"
            ) from None
        own_user, own_group, own_groups = os.getuid(), os.getgid(), os.getgroups()
        try:
            os.setgroups([*os.getgrouplist(self.user, account.pw_gid), *groups])
            os.setresgid(account.pw_gid, -1, -1)
            os.setresuid(account.pw_uid, -1, -1)
            yield
        finally:
            os.setresuid(own_user, -1, -1)
            os.setresgid(own_group, -1, -1)
            os.setgroups(own_groups)


def installed_service() -> Service | None:
    try:
        shown = call("systemctl", "show", UNIT)
    except InputError:
        return None
    values = dict(line.partition("=")[::2] for line in shown.splitlines())
    if values.get("LoadState") != "loaded":
        return None
    user = values.get("User") or "root"
    has_net_admin = user == "root" or "cap_net_admin" in values.get("AmbientCapabilities", "")
    groups, folder = values.get("SupplementaryGroups", ""), values.get("WorkingDirectory") or "/"
    return Service(user, groups.split(), has_net_admin, Path(folder))
