"""What the person who measures sees and types."""

import sys

from gsdfdicom.calibration.measuring.patches import Patch
from gsdfdicom.errors import GsdfError


class Console:
    """The terminal alone, which is all that a simulated display needs."""

    def show(self, patch: Patch, status: str) -> None:
        """Put a patch on the screen, if there is one."""

    def attend(self) -> None:
        """Called often during any wait. Raises `KeyboardInterrupt` if the user asks to stop."""

    def ask(self, question: str) -> str:
        print(f"{question} ", end="", file=sys.stderr, flush=True)
        try:
            line = self._read_line(question)
        except BaseException:
            print(file=sys.stderr)
            raise
        if not line or not sys.stdin.isatty():
            print(file=sys.stderr)
        if not line:
            raise GsdfError(f'standard input ended, with no answer to "{question}"')
        return line.strip()

    def _read_line(self, question: str) -> str:
        return sys.stdin.readline() if sys.stdin else ""
