"""An IPP printer that misbehaves on request. It shares no code with the product's client."""

import struct
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.cups import ipp_values

PRINT_JOB, CANCEL_JOB, GET_JOB, GET_JOBS, GET_PRINTER = 2, 8, 9, 10, 11
PROCESSING, CANCELED, ABORTED, COMPLETED = 5, 7, 8, 9
HANG_UP = "hang up"


def item(tag, name, value):
    octets = value.encode() if isinstance(value, str) else value
    octets = struct.pack(">l", value) if isinstance(value, int) else octets
    return (
        struct.pack(">BH", tag, len(name)) + name.encode() + len(octets).to_bytes(2) + bytes(octets)
    )


def items(attributes):
    """Text is a keyword, a pair a range, a dictionary a collection; bytes are encoded already."""
    encoded = b""
    for name, values in attributes.items():
        for index, value in enumerate(values if isinstance(values, list) else [values]):
            encoded += _value("" if index else name, value)
    return encoded


def _value(name, value):
    if isinstance(value, dict):
        members = (item(0x4A, "", key) + _value("", member) for key, member in value.items())
        return item(0x34, name, b"") + b"".join(members) + item(0x37, "", b"")
    if isinstance(value, bool):
        return item(0x22, name, bytes([value]))
    if isinstance(value, tuple):
        return item(0x33, name, struct.pack(">ll", *value))
    if isinstance(value, bytes):
        return value
    return item(0x23 if isinstance(value, int) else 0x44, name, value)


@dataclass
class Job:
    asked: dict
    document: bytes
    state: int
    reason: str = "none"


class IppPrinter(ThreadingHTTPServer):
    """`script[operation]` lists what meets the next such requests.

    A number is an IPP status, bytes are a whole HTTP answer, and HANG_UP does the work but sends
    no answer. A new job is in the state `outcome`; with None it is forgotten at once.
    """

    def __init__(self, attributes=None, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.uri = f"{'ipps' if tls else 'ipp'}://127.0.0.1:{self.server_port}/ipp/print"
        self.attributes = {"printer-state": 3} | (attributes or {})
        self.outcome, self.script, self.is_off = COMPLETED, {}, False
        self.jobs, self.received, self.headers, self.operations = {}, [], [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that gives up in mid-request is part of some tests."""

    def work(self, operation, asked, document):
        """The status, and the groups after the operation's."""
        if operation == GET_PRINTER:
            return 0, b"\x04" + items(self.attributes)
        if operation == PRINT_JOB:
            job, job_id = Job(asked, document, self.outcome), len(self.jobs) + 1
            if self.outcome:
                self.jobs[job_id] = job
            self.received.append(job)
            return 0, b"\x02" + items({"job-id": job_id})
        if operation == GET_JOBS:
            has_ended = asked["which-jobs"] == b"completed"
            ids = [n for n, job in self.jobs.items() if (job.state >= CANCELED) == has_ended]
            return 0, b"".join(map(self._describe, ids))
        if asked["job-id"] not in self.jobs:
            return 0x0406, b""
        if operation == CANCEL_JOB:
            self.jobs[asked["job-id"]].state = CANCELED
        return 0, self._describe(asked["job-id"])

    def _describe(self, job_id):
        job = self.jobs[job_id]
        name = item(0x36, "job-name", b"\0\2en" + item(0, "", job.asked["job-name"])[3:])
        state = {"job-id": job_id, "job-state": job.state, "job-state-reasons": job.reason}
        return b"\x02" + name + items(state)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        printer, self.close_connection = self.server, True
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Transfer-Encoding") == "chunked":
            while length := int(self.rfile.readline(), 16):
                body += self.rfile.read(length + 2)[:-2]
            self.rfile.readline()
        if printer.is_off:
            return
        operation = int.from_bytes(body[2:4])
        printer.headers.append(self.headers)
        printer.operations.append(operation)
        step = (printer.script.get(operation) or [None]).pop(0)
        if isinstance(step, bytes):
            self.wfile.write(step)
            return
        is_refused = isinstance(step, int)
        status, groups = (step, b"") if is_refused else printer.work(operation, *ipp_values(body))
        if step != HANG_UP:
            head = b"\1\1" + status.to_bytes(2) + body[4:8] + b"\1"
            answer = head + item(0x47, "attributes-charset", "utf-8") + groups + b"\3"
            self.wfile.write(
                b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(answer) + answer
            )
