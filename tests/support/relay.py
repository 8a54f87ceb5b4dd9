"""A loopback relay that makes a DICOM server seem to lack SOP classes or transfer syntaxes."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """Spoils these UIDs in each A-ASSOCIATE-RQ, and passes all else on unchanged."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, port, server_port, *uids):
        super().__init__(("127.0.0.1", port), None)
        self._server_port, self._uids = server_port, [uid.encode() for uid in uids]
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def server_close(self):
        self.shutdown()
        super().server_close()

    def finish_request(self, client, _address):
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self._server_port)) as server,
        ):
            other = {client: server, server: client}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            header = client.recv(6, socket.MSG_WAITALL)
            request = client.recv(int.from_bytes(header[2:]), socket.MSG_WAITALL)
            for uid in self._uids:
                length = len(uid).to_bytes(2)
                request = request.replace(length + uid, length + b"2" + uid[1:])
            server.sendall(header + request)
            while True:
                for end in select.select(other, [], [])[0]:
                    if not (data := end.recv(1 << 18)):
                        return
                    other[end].sendall(data)
