"""Reading a pipe or a terminal without blocking, in a way that Windows also has."""

import os
import queue
import threading

POLL_S = 0.02


class Incoming:
    """The text that has arrived on a file descriptor and has not been taken yet."""

    def __init__(self, descriptor: int) -> None:
        self.text = ""
        self.ended = False
        self._chunks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._pump, args=[os.dup(descriptor)], daemon=True).start()

    def _pump(self, descriptor: int) -> None:
        # Unbuffered: a thread blocked in a buffered file would hold its lock when Python exits.
        try:
            while chunk := os.read(descriptor, 4096):
                self._chunks.put(chunk)
        except OSError:
            pass  # a terminal that hung up has ended like any other
        finally:
            os.close(descriptor)
            self._chunks.put(b"")

    def gather(self, wait_s: float = POLL_S) -> bool:
        """Add the next piece to `text`, waiting a moment for one. True if anything came."""
        try:
            chunk = self._chunks.get(timeout=wait_s)
        except queue.Empty:
            return False
        self.text += chunk.decode(errors="replace")
        self.ended = not chunk
        return True
