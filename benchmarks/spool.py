"""How the processor time of spooling, sending and storing small files grows with their number.

python -m benchmarks.spool [FILES]
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.measuring import Row, print_rows
from tests.lab import wait_until
from tests.pair import Side, join
from uav_router.control.client import send_file
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.spool.folder import SpoolFolder
from uav_router.spool.inbox import Inbox


def processor_s(files: int) -> float:
    """Of the client and both routers. All files have one name, and wait before any is sent."""
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (note := root / "note.txt").write_bytes(bytes(100))
        spool = stack.enter_context(closing(SpoolFolder(root / "spool", 10**9)))
        uav, ground = Side(stack, spool=spool), Side(stack, role="ground")
        stack.callback(Inbox(ground.dispatcher, root / "received").close)
        began_s = time.process_time()
        for _ in range(files):
            if failure := send_file(note, 3600, TrafficClass.BULK, uav.id, wait=False):
                sys.exit(failure)
        join(stack, uav.engine, ground.engine)
        wait_until(lambda: uav.status()["spool"]["sent"] == files, 3600, interval_s=1)
        return time.process_time() - began_s


def main(files: int = 500) -> None:
    few_s, many_s = processor_s(files), processor_s(10 * files)
    measure = f"Processor time of {10 * files:,} spooled files, against {files:,}"
    result = f"{many_s:.1f} s against {few_s:.1f} s: {many_s / few_s:.1f} ×"
    print_rows([Row(measure, result, "at most 12 ×", many_s <= 12 * few_s)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
