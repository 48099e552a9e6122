"""Lets a router answer a request that its last boot took.

A reply must bear the id of its request, which rclpy neither shows nor lets anybody make. So the
bytes of that C structure are read and written where pybind11 keeps them. Only Fast DDS's ids mean
anything to another process.
"""

import ctypes
import struct
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

_REQUEST_ID = struct.Struct("=16sq")  # rmw_request_id_t: the client's GUID, the request's number
_CALLER = struct.Struct("!16sq")
_PARTICIPANT_BYTES = 12  # at the start of a GUID


def caller_of(header: Any) -> bytes:
    """Empty where a later boot could not use it."""
    request_id = header.request_id
    if "fastrtps" not in get_rmw_implementation_identifier():
        return b""
    guid, number = _REQUEST_ID.unpack(_memory(request_id))
    return _CALLER.pack(guid, number) if number == request_id.sequence_number else b""


def header_for(node: Node, service: str, caller: bytes) -> Any:
    """None until DDS has found the client.

    The id names the client's reader, and Fast DDS answers a reader only if it has had a request
    from it. It always answers the client's writer, which is the entity made next.
    """
    if len(caller) != _CALLER.size:
        return None
    reader, number = _CALLER.unpack(caller)
    readers = node.get_subscriptions_info_by_topic(f"rr{service}Reply", no_mangle=True)
    writers = node.get_publishers_info_by_topic(f"rq{service}Request", no_mangle=True)
    own = reader[:_PARTICIPANT_BYTES]
    later = [guid for guid in map(_guid, writers) if guid.startswith(own) and guid > reader]
    if not later or reader not in map(_guid, readers):
        return None
    kind: Any = rclpy_implementation.rmw_request_id_t
    request_id = kind.__new__(kind)
    _memory(request_id).raw = _REQUEST_ID.pack(min(later), number)
    return request_id


def _guid(endpoint: Any) -> bytes:
    return bytes(endpoint.endpoint_gid[:16])


def _memory(request_id: Any) -> Any:
    """An instance starts with a pointer to its value, which is allocated when it is first read."""
    _ = request_id.sequence_number
    address = ctypes.c_size_t.from_address(id(request_id) + object.__basicsize__).value
    return (ctypes.c_char * _REQUEST_ID.size).from_address(address)
