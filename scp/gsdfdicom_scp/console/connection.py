"""One HTTP connection: waitress's, with TLS, and with a way to refuse a body that is on its way."""

import ssl
from typing import Any

from waitress.channel import HTTPChannel

_HEADER = "gsdfdicom.refused"  # no client can send it: waitress puts their names in upper case
REFUSED = f"HTTP_{_HEADER}"
"""The WSGI key of the status to answer with, where a request's body was thrown away."""


class Connection(HTTPChannel):  # type: ignore[misc]
    request: Any  # the one that is arriving, if any

    def __init__(self, *arguments: Any, upload_bytes: int, **options: Any) -> None:
        self._upload_bytes = upload_bytes
        self._is_draining = False
        super().__init__(*arguments, **options)

    # The socket never blocks, and OpenSSL shakes hands within the first reads. So a peer that
    # falls silent takes no thread. A read is larger than a record, and leaves none half taken.

    def recv(self, buffer_size: int) -> bytes:
        try:
            with self.outbuf_lock:  # OpenSSL takes one thread at a time
                return bytes(super().recv(buffer_size))
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise _NothingYet from None

    def handle_read(self) -> None:
        try:
            super().handle_read()
        except _NothingYet:
            return

    def send(self, data: bytes, do_close: bool = True) -> int:
        try:
            with self.outbuf_lock:
                return int(super().send(data, do_close))
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return 0

    @property
    def is_being_served(self) -> bool:
        return bool(self.requests) and not self.total_outbufs_len

    @property
    def arriving_bytes(self) -> int:
        return int(self.request.body_bytes_received) if self.request else 0

    @property
    def upload_bytes(self) -> int:
        """Those in memory: arriving, waiting or being rendered."""
        return self.arriving_bytes + sum(int(r.body_bytes_received) for r in list(self.requests))

    def _is_too_large(self) -> bool:
        request = self.request
        if not request or not request.headers_finished:
            return False
        return bool(max(request.content_length, request.body_bytes_received) > self._upload_bytes)

    def send_continue(self) -> None:
        if not self._is_too_large():
            super().send_continue()

    def received(self, data: bytes) -> None:
        if not self._is_draining:
            super().received(data)
            if self._is_too_large():
                self.refuse_body(413)

    def refuse_body(self, status: int) -> None:
        """Have the application answer now. What still arrives is read and dropped.

        Closing on unread data would reset the connection, and the client would never see why.
        """
        with self.requests_lock:
            request, self.request, self._is_draining = self.request, None, True
            request.close()
            request.body_rcv, request.body_bytes_received = None, 0
            request.headers |= {_HEADER: str(status), "CONNECTION": "close", "CONTENT_LENGTH": "0"}
            self.requests.append(request)
            if len(self.requests) == 1:
                self.server.add_task(self)

    def readable(self) -> bool:
        return self._is_draining or bool(super().readable())

    def writable(self) -> bool:
        return bool(super().writable() if self._closes_itself else self.total_outbufs_len)

    @property
    def _closes_itself(self) -> bool:
        return bool(self.will_close) or not self._is_draining

    def handle_write(self) -> None:
        if self._closes_itself:
            super().handle_write()
        else:
            self._flush_exception(self._flush_some_if_lockable)

    def handle_close(self) -> None:
        self.request = None  # at once, not when the garbage is collected
        super().handle_close()


class _NothingYet(Exception):
    """Waitress takes any OSError, and an empty read, for the end of the connection."""
