"""The server's side of `Delivery`: one claimed job, and the ways to interrupt work on it."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from gsdfdicom_scp.logs import one_line
from gsdfdicom_scp.outputs import Delivery, Interrupted, Sheet, Unavailable
from gsdfdicom_scp.protocol.messages import SpoolUnavailable
from gsdfdicom_scp.spool.queue import Claim, Queue
from gsdfdicom_scp.spool.schema import State
from gsdfdicom_scp.spool.store import Job

Result = TypeVar("Result")

_SPOOL_RETRY_S = 0.5


class Interruption(threading.Event):
    cancelled = False


def persistently(write: Callable[[], Result], give_up: threading.Event) -> Result:
    """Outlast a database's restart: what goes unrecorded would be delivered again."""
    while True:
        try:
            return write()
        except SpoolUnavailable:
            if give_up.wait(_SPOOL_RETRY_S):
                raise


class Attempt(Delivery):
    def __init__(
        self,
        job: Job,
        claim: Claim,
        queue: Queue,
        interruption: Interruption,
        show: Callable[[Unavailable | None], None],
    ) -> None:
        self.job_id, self.summary, self.progress = job.id, job.summary, dict(claim.progress)
        self._job, self._claim, self._queue = job, claim, queue
        self._interruption, self._show = interruption, show
        self._message: str | None = None

    def _check(self, seconds: float = 0) -> None:
        if self._interruption.wait(seconds):
            raise Interrupted(self._interruption.cancelled)

    def sheet(self, number: int) -> Sheet:
        self._check()
        return Sheet.of(self._job, number)

    def save_progress(self, **values: Any) -> None:
        self.progress = self.progress | values
        self._update(progress=self.progress)

    def wait(self, seconds: float, trouble: Unavailable | None = None) -> None:
        self._show(trouble)
        if (message := one_line(str(trouble or ""))) != self._message:
            self._message = message
            self._update(message=message)
        self._check(seconds)

    def _update(self, **values: Any) -> None:
        queue, claim = self._queue, self._claim
        if not persistently(lambda: queue.update(claim, **values), self._interruption):
            raise Interrupted(cancelled=queue.renew(claim) is State.CANCELLED)
