"""The namespace of a router that another launch file includes."""

from collections.abc import Mapping


def namespace_of(configurations: Mapping[str, str]) -> str:
    """As `launch_ros` would place a node. Empty for the root.

    Launch does not scope includes, so the `namespace` that MAVROS declares for itself is still set
    when the router's file is read. It is known by its value, beside MAVROS's `fcu_url`.
    """
    own = configurations.get("namespace", "")
    if "fcu_url" in configurations and own.strip("/").rpartition("/")[2] == "mavros":
        own = ""
    pushed = "" if own.startswith("/") else configurations.get("ros_namespace", "")
    return "".join(f"/{part}" for part in f"{pushed}/{own}".split("/") if part)
