"""An autopilot on a serial port, which streams only when it is asked, as ArduPilot does."""

import os
import pty
import random
import select
import threading
import time
import tty

from tests.uav_router.autopilot import messages
from tests.uav_router.autopilot.messages import dialect

PARAMETERS = 300
_BYTES_A_SECOND = 92_160
_HAS_POSITION = 0x33F


class Autopilot(threading.Thread):
    def __init__(self, system):
        super().__init__(daemon=True)
        self._port, self._far_end = pty.openpty()
        tty.setraw(self._far_end)
        self.device = os.ttyname(self._far_end)
        self.mission, self.heartbeats_from = {}, set()
        self.mav = dialect.MAVLink(self, system, 1)
        self.mav.robust_parsing = True
        self.damaged = self._items = 0
        self._streams, self._is_over = False, False
        self._rng = random.Random(system)
        self.start()

    def close(self):
        self._is_over = True
        self.join()
        os.close(self._port), os.close(self._far_end)

    def write(self, data):
        """In pieces, as a UART hands them over."""
        cut = self._rng.randrange(1, len(data))
        for piece in (data[:cut], data[cut:]):
            if select.select((), [self._port], (), 1)[1]:
                os.write(self._port, piece)
            time.sleep(len(piece) / _BYTES_A_SECOND)

    def run(self):
        due_at = began = time.monotonic()
        while not self._is_over:
            if select.select([self._port], (), (), max(due_at - time.monotonic(), 0))[0]:
                for message in self.mav.parse_buffer(os.read(self._port, 4096)) or ():
                    self._answer(message)
            if (now := time.monotonic()) >= due_at:
                due_at = now + 0.25
                self.mav.send(messages.heartbeat())
                if self._streams:
                    self.mav.send(messages.position(now - began))
                    self.mav.send(messages.ardupilots_estimator(_HAS_POSITION))

    def _answer(self, message):
        kind, asker = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        self.damaged += kind == "BAD_DATA"
        if kind == "HEARTBEAT":
            self.heartbeats_from.add(asker[0])
        if getattr(message, "target_system", None) != self.mav.srcSystem:
            return
        self._streams |= kind == "REQUEST_DATA_STREAM"
        if kind == "PARAM_REQUEST_LIST":
            for index in range(PARAMETERS):
                self.mav.param_value_send(b"P%d" % index, index, 9, PARAMETERS, index)
        elif kind == "MISSION_COUNT":
            self.mission, self._items = {}, message.count
        elif kind == "MISSION_ITEM_INT":
            self.mission[message.seq] = message.x
        if kind in ("MISSION_COUNT", "MISSION_ITEM_INT"):
            if len(self.mission) < self._items:
                self.mav.mission_request_int_send(*asker, len(self.mission))
            else:
                self.mav.mission_ack_send(*asker, dialect.MAV_MISSION_ACCEPTED)
