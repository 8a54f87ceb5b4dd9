"""Timing two ways of doing one piece of work, in turns, so that both meet the same machine."""

import ctypes
import re
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Side:
    """`sample` does the work once, checks it, lets the machine settle, and returns its seconds."""

    sample: Callable[[], float]
    peak_mb: Callable[[], float | None] = lambda: None


@dataclass(frozen=True)
class Comparison:
    seconds: np.ndarray  # a row for each pair: ours, the other's
    peak_mb: tuple

    @property
    def ratios(self):
        """The lower quartile, the median and the upper quartile."""
        return np.percentile(self.seconds[:, 0] / self.seconds[:, 1], [25, 50, 75])


def compare(ours, other, pairs):
    """The first pair warms up and does not count. Each side goes first in every other pair."""
    seconds = np.empty((pairs + 1, 2))
    # Once glibc has freed a block this large it recycles smaller ones, which speeds up a peer that
    # makes temporary arrays. So no row depends on those before it.
    np.empty(30 << 20, np.uint8)
    for pair in range(pairs + 1):
        for side in (1, 0) if pair % 2 else (0, 1):
            seconds[pair, side] = (ours, other)[side].sample()
    return Comparison(seconds[1:], (ours.peak_mb(), other.peak_mb()))


def timed(work):
    """Its seconds, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def resident_mb(pid, field="VmHWM"):
    """By default the peak. None once the process has ended."""
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return found and int(found[1]) * 1024 / 1e6


def call(work, check):
    """Work in this process. Its memory is what it adds to the resident set."""

    def sample():
        seconds, result = timed(work)
        check(result)
        return seconds

    def peak_mb():
        with suppress(AttributeError):  # glibc would serve it from pages that are resident already
            ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak
        before = resident_mb("self", "VmRSS")
        _held = work()
        return resident_mb("self") - before

    return Side(sample, peak_mb)


def commands(lines, check):
    """Programs, one after another. `check` takes what they printed; memory is the first one's."""

    def work():
        return [subprocess.run(line, capture_output=True, check=True).stdout for line in lines]

    def peak_mb():
        # Watched from outside: getrusage would count the memory of the parent, which is us.
        quiet, peak = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}, None
        with subprocess.Popen(lines[0], **quiet) as process:
            while now := resident_mb(process.pid):
                peak = now
        return peak

    return Side(call(work, check).sample, peak_mb)
