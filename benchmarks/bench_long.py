"""A month's replay with thinned traces: its memory, and its time against a tenth of it."""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

from recordings import wandering_frequency

MONTH_S = 30 * 86_400
REPLAY = """
import json, resource, sys, time
from loadside import Scenario, simulate

simulate("paper")  # loads the compiled code
start = time.perf_counter()
events = [{"kind": "recording", "file": sys.argv[1]}]
scenario = Scenario.load("paper", {"duration_s": None, "events": events, "record.every_s": 10})
simulate(scenario, threads=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(json.dumps([time.perf_counter() - start, peak]))
"""


def replay(folder, seconds):
    """Return the time and the peak memory of reading and replaying, in a process of its own."""
    with ProcessPoolExecutor(1) as apart:  # a child starts with its parent's peak
        file = apart.submit(wandering_frequency, folder, seconds).result()
    return json.loads(subprocess.check_output([sys.executable, "-c", REPLAY, file]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tenth_s, _ = replay(folder, MONTH_S // 10)
        month_s, peak = replay(folder, MONTH_S)
    print(f"a month: {month_s:.1f} s, and {peak / 1e9:.2f} GB at the peak (under 1.5)")
    print(f"ten times as long: {month_s / tenth_s:.1f} × the time (at most 11)")
