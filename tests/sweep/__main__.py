"""Run the sweep, or the cases whose names match a pattern: python -m sweep [PATTERN]"""

import re
import signal
import sys
from collections import Counter

from sweep.cases import everything
from sweep.compare import SOUND

LIMIT = 300  # seconds of CPU for one case, which may have to compile


class TooSlow(BaseException):
    """Not an Exception, which a pool would take for its member's failure."""


def _stop(*_):
    raise TooSlow


def outcome_of(check):
    signal.setitimer(signal.ITIMER_PROF, LIMIT)
    try:
        return check()
    except (TooSlow, Exception) as error:
        return repr(error)


signal.signal(signal.SIGPROF, _stop)
pattern = re.compile(sys.argv[1] if len(sys.argv) > 1 else "")
counts = Counter()
for name, check in everything():
    if pattern.search(name):
        result = outcome_of(check)
        counts[result if result in SOUND else "faults"] += 1
        if result not in SOUND:
            print(f"{name}: {result[:300]}", flush=True)
print(f"{counts.total()} cases:", ", ".join(f"{n} {result}" for result, n in counts.items()))
sys.exit(bool(counts["faults"]) or not counts)
