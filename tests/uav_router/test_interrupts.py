import subprocess
import sys

import pytest

SCRIPT = """
import signal, time
from uav_router.interrupts import interrupting_once

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with interrupting_once([signal.SIGINT, signal.SIGTERM]):
    try:
        {stop}
        time.sleep(10)
    except KeyboardInterrupt:
        signal.raise_signal(signal.SIGINT)
        print("cleaned up")
"""


@pytest.mark.parametrize("stop", ["signal.raise_signal(signal.SIGTERM)", "Finalised()"])
def test_the_first_signal_interrupts_wherever_it_lands_and_the_second_does_not(stop):
    command = [sys.executable, "-c", SCRIPT.format(stop=stop)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("cleaned up\n", "", 0)
