"""How far a run has come, and how long it has to go."""

import sys
import time
from datetime import timedelta


class Progress:
    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self._timed = 0
        self._timed_s = 0.0
        self._started = 0.0
        self._tenth = -1
        self._on_line = False

    def begin(self) -> str:
        """Start on the next patch, and return a line that says where the run stands."""
        self._started = time.monotonic()
        total = max(self.total, self.done + 1)
        status = f"Patch {self.done + 1} of {total}"
        if self._timed:
            left_s = round((total - self.done) * self._timed_s / self._timed)
            status += f", {timedelta(seconds=left_s)} left"
        if sys.stderr.isatty():
            print(f"\r{status:<36}", end="", file=sys.stderr, flush=True)
            self._on_line = True
        elif (tenth := 10 * self.done // total) > self._tenth:
            print(status, file=sys.stderr, flush=True)
            self._tenth = tenth
        return status

    def end(self) -> None:
        self.done += 1
        self._timed += 1
        self._timed_s += time.monotonic() - self._started

    def close(self) -> None:
        """Leave the terminal's line clear for whatever is printed next."""
        if self._on_line:
            print(f"\r{'':<36}\r", end="", file=sys.stderr, flush=True)
            self._on_line = False
