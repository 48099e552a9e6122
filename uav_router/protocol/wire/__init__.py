"""Frames to and from bytes. No other layer slices a header.

docs/protocol.md says how routers use them. Integers are big-endian.
Every decoder returns a valid value or raises `Refused`.
"""
