"""Random swarms of real routers, under storms of faults and under strain. A seed repeats exactly.

python -m tests.chaos FIRST_SEED LAST_SEED [storm | strain | upheaval]
"""

import sys
from collections import Counter

from tests.chaos.storm import Storm
from tests.chaos.strain import Strain
from tests.chaos.upheaval import Upheaval

TRIALS = {"storm": Storm, "strain": Strain, "upheaval": Upheaval}

seeds, failed = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0
for name in sys.argv[3:] or TRIALS:
    faults, failed_before = Counter(), failed
    for seed in seeds:
        trial = TRIALS[name](seed)
        try:
            trial.run()
        except Exception as error:
            failed += 1
            print(f"{name} {seed}: {error!r} after {dict(trial.faults)}", flush=True)
        faults += trial.faults
    met = f"{faults.total()} faults of {len(faults)} kinds"
    print(f"{name}: {len(seeds)} seeds, {met}, {failed - failed_before} failed")
sys.exit(bool(failed))
