"""Frames to and from bytes. No other layer slices a header.

docs/protocol.md specifies the same, for a second implementation. Integers are big-endian.
Every decoder returns a valid value or raises `Refused`.
"""
