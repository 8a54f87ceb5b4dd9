"""Running waitress on a thread, within bounds on connections and on what they hold."""

import logging
import socket
import ssl
import threading
import time
from contextlib import suppress
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server
from waitress.task import ThreadedTaskDispatcher

from gsdfdicom_scp.console.connection import Connection
from gsdfdicom_scp.logs import log, unexpected

CONNECTIONS = 100
IDLE_S = 30
UPLOADS_HELD = 3  # of the largest size
UNSENT_BYTES = 512_000_000
_NO_LIMIT = 1 << 60
_UNHEARD = logging.Logger("waitress", logging.CRITICAL + 1)


class HttpServer:
    def __init__(
        self,
        application: WSGIApplication,
        listening: socket.socket,
        tls: ssl.SSLContext | None,
        *,
        threads: int,
        upload_bytes: int,
    ) -> None:
        self._tls, self._upload_bytes = tls, upload_bytes
        self._sockets: dict[int, Any] = {}
        self._stopping = threading.Event()
        self._tasks = ThreadedTaskDispatcher()
        self._tasks.logger = self._tasks.queue_logger = _UNHEARD  # that it is busy, or stopping
        self._server = create_server(
            application,
            self._sockets,
            _dispatcher=self._tasks,
            sockets=[listening],
            url_scheme="https" if tls else "http",
            ident="gsdfdicom",
            log_socket_errors=False,
            max_request_header_size=32768,
            recv_bytes=1 << 18,
            # Nothing spills into temporary files, which may be on the spool's disk.
            inbuf_overflow=_NO_LIMIT,
            outbuf_overflow=_NO_LIMIT,
            # At these limits waitress stops listening, or resets the connection. `_tidy` has ours.
            connection_limit=_NO_LIMIT,
            max_request_body_size=_NO_LIMIT,
            channel_timeout=_NO_LIMIT,
        )
        self._server.channel_class = self._connection
        self._tasks.set_thread_count(threads)
        self._thread = threading.Thread(target=self._run, name="gsdfdicom-console", daemon=True)
        self._thread.start()

    def stop(self, deadline: float) -> None:
        """A request that is still at work by then is left to its thread."""
        self._stopping.set()
        with suppress(OSError):  # the loop has seen it already
            self._server.pull_trigger()
        self._thread.join(max(deadline - time.monotonic(), 0))

    def _connection(self, server: Any, accepted: socket.socket, *rest: Any, **options: Any) -> None:
        try:
            if self._tls:
                accepted.setblocking(False)
                accepted = self._tls.wrap_socket(
                    accepted, server_side=True, do_handshake_on_connect=False
                )
            Connection(server, accepted, *rest, upload_bytes=self._upload_bytes, **options)
        except OSError:  # the peer has gone already
            accepted.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                wasyncore.loop(timeout=1, use_poll=True, map=self._sockets, count=1)
                self._tidy()
            except Exception as error:  # this thread must outlive any fault
                log("fault", f"console: {unexpected(error)}", is_warning=True)
                self._stopping.wait(1)
        for connection in self._connections():
            connection.handle_close()
        self._server.del_channel()
        self._server.socket.close()
        self._tasks.set_thread_count(0)
        while self._tasks.threads:  # each pulls the trigger as it ends, so that closes last
            time.sleep(0.01)
        self._server.trigger.close()

    def _connections(self) -> list[Connection]:
        """The one that has been silent longest is first."""
        found: list[Connection] = list(self._server.active_channels.values())
        return sorted(found, key=lambda connection: connection.last_activity)

    def _tidy(self) -> None:
        """Past a bound, the longest silent gives way: so no such peer can keep others out."""
        connections, now = self._connections(), time.time()
        count = len(connections)
        uploaded = sum(connection.upload_bytes for connection in connections)
        # Read once, since other threads send meanwhile: the last one that is owed must stay.
        debts = [connection.total_outbufs_len for connection in connections]
        unsent = sum(debts)
        for connection, owed in zip(connections, debts, strict=True):
            if connection.is_being_served:
                connection.last_activity = now
            elif (
                count > CONNECTIONS
                or now - connection.last_activity > IDLE_S
                or (0 < owed < unsent and unsent > UNSENT_BYTES)
            ):
                count, unsent = count - 1, unsent - owed
                uploaded -= connection.arriving_bytes
                connection.handle_close()
            elif connection.arriving_bytes and uploaded > UPLOADS_HELD * self._upload_bytes:
                uploaded -= connection.arriving_bytes
                connection.refuse_body(503)
