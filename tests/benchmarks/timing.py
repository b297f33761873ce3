"""Time one call, and find its peak memory. The latter needs Linux."""

import ctypes
import gc
import re
import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Timing:
    """Wall-clock seconds, and the whole process's peak resident bytes meanwhile."""

    seconds: float
    peak: int
    cut_off: bool = False


def timed(label: str, call: Callable[[], Any]) -> tuple[Timing, Any]:
    """Run `call`, and return its timing and its result."""
    _reset_peak()
    start = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - start
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0])
    print(f"  {label}: {seconds:.2f} s, {peak / 2**30:.2f} GiB", file=sys.stderr)
    return Timing(seconds, peak), result


def working_memory(call: Callable[[], Any]) -> int:
    """Return the peak bytes that `call` allocates, beyond those that it leaves behind.

    This sees Python and NumPy, but not the solver. Resident memory moves in steps that
    are too coarse for a small market.
    """
    gc.collect()
    tracemalloc.start()
    try:
        result = call()
        gc.collect()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    del result
    return peak - kept


def _reset_peak() -> None:
    """Keep earlier calls out of the next peak."""
    gc.collect()
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
