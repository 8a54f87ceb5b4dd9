"""The Print Job SOP class (PS3.4 H.4.5): a client's view of a job in the spool."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydicom.uid import generate_uid

from gsdfdicom_scp.protocol.classes import SopClass
from gsdfdicom_scp.protocol.messages import (
    Backend,
    Event,
    ExecutionStatus,
    PrinterStatus,
    SpoolUnavailable,
    dataset_of,
    long_string,
)
from gsdfdicom_scp.protocol.plan import JobPlan

_FINAL = (ExecutionStatus.DONE, ExecutionStatus.FAILURE)


class PrintJob:
    def __init__(self, job_id: str, plan: JobPlan, backend: Backend) -> None:
        self.uid = str(generate_uid(None))
        self._id, self._backend = job_id, backend
        self._printer = plan.printer.name
        self._originator = plan.request.caller.calling_ae
        self._label = long_string(plan.summary["label"])
        self._priority = plan.summary["priority"]
        self._created = datetime.now()
        self._status = ExecutionStatus.PENDING
        self._reported: ExecutionStatus | None = None

    @property
    def is_reported_to_the_end(self) -> bool:
        return self._reported in _FINAL

    def _refresh(self) -> ExecutionStatus:
        if self._status not in _FINAL:
            with suppress(SpoolUnavailable):
                self._status = self._backend.execution_status(self._id)
        return self._status

    def _info(self, status: ExecutionStatus) -> str:
        if status is ExecutionStatus.PENDING:
            state = self._backend.printer_state(self._printer)
            return "QUEUED" if state.status is PrinterStatus.NORMAL else state.info
        return "CHECK PRINTER" if status is ExecutionStatus.FAILURE else "NORMAL"

    def attributes(self) -> dict[str, Any]:
        status = self._refresh()
        return {
            "ExecutionStatus": str(status),
            "ExecutionStatusInfo": self._info(status),
            "PrintPriority": self._priority,
            "CreationDate": f"{self._created:%Y%m%d}",
            "CreationTime": f"{self._created:%H%M%S}",
            "PrinterName": self._printer,
            "Originator": long_string(self._originator.encode("ascii", "replace").decode(), 16),
        }

    def _due(self) -> Iterator[ExecutionStatus]:
        """A quick job passes through states between two looks, and each has its event."""
        if self._reported is None:
            yield ExecutionStatus.PENDING
        status = self._refresh()
        if status is ExecutionStatus.DONE and self._reported is ExecutionStatus.PENDING:
            yield ExecutionStatus.PRINTING
        if status is not self._reported:
            yield status

    def next_event(self) -> Event | None:
        if (status := next(self._due(), None)) is None:
            return None
        self._reported = status
        details = {"ExecutionStatusInfo": self._info(status), "PrinterName": self._printer}
        details |= {"FilmSessionLabel": self._label} if self._label else {}
        event_type = list(ExecutionStatus).index(status) + 1
        return Event(SopClass.PRINT_JOB, self.uid, event_type, dataset_of(details))
