"""The settings of the live page and of the flight record."""

from dataclasses import dataclass
from ipaddress import ip_address

from uav_router.errors import InputError
from uav_router.protocol.settings import check_limits, setting


@dataclass(frozen=True)
class WatchSettings:
    http_port: int = setting(
        0, "The TCP port of the live page and of /metrics. 0: none.", between=(0, 65535)
    )
    http_address: str = setting("127.0.0.1", "The address that it is bound to. 0.0.0.0: all.")
    record_file: str = setting("", "An MCAP file to record the flight in. Empty: none.")
    record_limit_bytes: int = setting(
        1_000_000_000,
        "The most that it and the earlier records beside it may take.",
        between=(1_000_000, 10**15),
    )

    def __post_init__(self) -> None:
        check_limits(self)
        try:
            ip_address(self.http_address)
        except ValueError:
            raise InputError(
                f"http_address is {self.http_address!r}; it must be an IP address, such as 0.0.0.0"
            ) from None
        if self.record_file and not self.record_file.lower().endswith(".mcap"):
            raise InputError(f"record_file is {self.record_file!r}; its name must end in .mcap")
