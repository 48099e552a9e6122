"""Reads the few fields of Ethernet, IP and UDP that a radio's driver or a report needs."""

from socket import IPPROTO_UDP

ETHERNET_HEADER_BYTES = 14
IPV4, IPV6 = 0x0800, 0x86DD

_IPV4_HEADER_BYTES = 20
_UDP_HEADER_BYTES = 8


def ethertype(frame: bytes) -> int:
    return int.from_bytes(frame[12:ETHERNET_HEADER_BYTES], "big")


def payload(frame: bytes) -> bytes:
    return frame[ETHERNET_HEADER_BYTES:]


def is_for_everyone(frame: bytes) -> bool:
    """Multicast too, since a radio sends it as it does a broadcast."""
    return bool(frame[0] & 1)


def dscp(frame: bytes) -> int:
    first_word = int.from_bytes(frame[ETHERNET_HEADER_BYTES : ETHERNET_HEADER_BYTES + 2], "big")
    return {IPV4: first_word >> 2 & 63, IPV6: first_word >> 6 & 63}.get(ethertype(frame), 0)


def udp(packet: bytes) -> tuple[int, bytes]:
    """The destination port and payload of an IPv4 packet. Port 0: it begins no UDP datagram."""
    if len(packet) < _IPV4_HEADER_BYTES or packet[0] >> 4 != 4 or packet[9] != IPPROTO_UDP:
        return 0, b""
    if int.from_bytes(packet[6:8], "big") & 0x1FFF:
        return 0, b""
    start = 4 * (packet[0] & 15)
    return int.from_bytes(packet[start + 2 : start + 4], "big"), packet[start + _UDP_HEADER_BYTES :]
