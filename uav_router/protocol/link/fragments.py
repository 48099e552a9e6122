"""Joins the fragments of frames that were too large for a link."""

from uav_router.protocol.wire.frame import Kind, Refused, decode_fragment, kind_of

MAX_FRAGMENTED_FRAMES = 32


class FragmentJoiner:
    def __init__(self) -> None:
        self._frames: dict[int, dict[int, bytes]] = {}  # by the counter of the first fragment

    def add(self, counter: int, body: bytes) -> bytes | None:
        """Returns the frame once it is whole."""
        number, count, piece = decode_fragment(body)
        pieces = self._frames.setdefault(counter - number, {})
        pieces[number] = piece
        if len(pieces) == count and max(pieces) < count:
            del self._frames[counter - number]
            frame = b"".join(pieces[each] for each in range(count))
            if kind_of(frame) not in (Kind.DATA, Kind.FLOOD):
                raise Refused("malformed")
            return frame
        if len(self._frames) > MAX_FRAGMENTED_FRAMES:
            del self._frames[next(iter(self._frames))]
            raise Refused("incomplete")
        return None
