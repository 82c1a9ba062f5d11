"""Time and peak memory of one command. Linux only: it reads the kernel's own counts."""

import subprocess
import sys
import time

# The command is the child of a small fresh process, because a child inherits its parent's peak.
_LAUNCHER = """
import resource, subprocess, sys
cap = int(sys.argv[1])
if cap:
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
line = [sys.executable, "-m", "flarepipe", *sys.argv[2:]]
code = subprocess.run(line, stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
sys.exit(code)
"""


def flarepipe(*args: object, cap: int = 0) -> tuple[float, float]:
    """Seconds, and the resident bytes of its largest process. It cannot allocate more than `cap` bytes."""
    started = time.perf_counter()
    line = [sys.executable, "-c", _LAUNCHER, str(cap), *map(str, args)]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    return time.perf_counter() - started, float(done.stdout)
