"""A print client on a bare socket, which can send any bytes, from any address, at any pace."""

import itertools
import socket
import struct
from io import BytesIO

from pydicom import Dataset
from pynetdicom.dsutils import decode, encode

from tests.support.scu import (
    ANNOTATION_BOX,
    GREY_META,
    IMPLICIT,
    PRESENTATION_LUT,
    Message,
    Scu,
    dataset,
    image,
)

ASSOCIATE_RQ, ASSOCIATE_AC, ASSOCIATE_RJ, DATA, RELEASE_RQ, RELEASE_RP, ABORT = range(1, 8)
COMMAND_FIELDS = {
    "C_ECHO": 0x30,
    "N_GET": 0x110,
    "N_SET": 0x120,
    "N_ACTION": 0x130,
    "N_CREATE": 0x140,
    "N_DELETE": 0x150,
}
_DATA_FIELDS = ("AttributeList", "ModificationList", "ActionInformation")


def pdu(kind, body):
    return struct.pack(">BxL", kind, len(body)) + body


def fragment(data, *, command=False, last=False, context=1):
    return pdu(DATA, struct.pack(">LBB", len(data) + 2, context, last << 1 | command) + data)


def _item(kind, body):
    return struct.pack(">BxH", kind, len(body)) + body


def association_request(called_ae="FILM", calling_ae="WIRE", contexts=(GREY_META,)):
    """PS3.8 9.3.2."""
    titles = (title.encode("latin-1").ljust(16) for title in (called_ae, calling_ae))
    body = b"\0\1\0\0" + b"".join(titles) + bytes(32) + _item(0x10, b"1.2.840.10008.3.1.1.1")
    for number, uid in enumerate(contexts):
        syntaxes = _item(0x30, uid.encode()) + _item(0x40, IMPLICIT.encode())
        body += _item(0x20, bytes([2 * number + 1, 0, 0, 0]) + syntaxes)
    user = _item(0x51, (1 << 16).to_bytes(4)) + _item(0x52, b"1.2.3")
    return pdu(ASSOCIATE_RQ, body + _item(0x50, user))


def implicit(data):
    return encode(data, True, True)


def large_image_box(rows, columns, row_bytes):
    """The pieces of a 16-bit image box N-SET that is never in memory whole."""
    item = image([[0]], 16, Rows=rows, Columns=columns)
    del item.PixelData
    head = implicit(item) + struct.pack("<HHL", 0x7FE0, 0x10, 2 * rows * columns)
    length = len(head) + 2 * rows * columns
    sequence = struct.pack("<HHLHHL", 0x2020, 0x110, length + 8, 0xFFFE, 0xE000, length)
    yield implicit(dataset(ImageBoxPosition=1)) + sequence + head
    yield from map(row_bytes, range(rows))


class Connection:
    def __init__(self, port, source="127.0.0.1", timeout_s=60):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout_s, (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def write(self, data):
        self.socket.sendall(data)

    def _read(self, count):
        data = b""
        while len(data) < count:
            if not (piece := self.socket.recv(count - len(data))):
                raise ConnectionError("the server closed the connection")
            data += piece
        return data

    def read_pdu(self):
        kind, length = struct.unpack(">BxL", self._read(6))
        return kind, self._read(length)

    def rest(self):
        """The PDUs that come until the server closes the connection."""
        pdus = []
        try:
            while True:
                pdus.append(self.read_pdu())
        except ConnectionError:
            return pdus


class Wire(Connection, Scu):
    """`Scu`'s requests. Data may also be an iterator of pieces, each sent as one PDU."""

    established = False
    rejection = None

    def __init__(self, port, called_ae="FILM", calling_ae="WIRE", *, contexts=None, **how):
        super().__init__(port, **how)
        self._contexts = contexts or (GREY_META, PRESENTATION_LUT, ANNOTATION_BOX)
        self.write(association_request(called_ae, calling_ae, self._contexts))
        kind, body = self.read_pdu()
        self.established = kind == ASSOCIATE_AC
        self.rejection = tuple(body[1:]) if kind == ASSOCIATE_RJ else None

    def __exit__(self, error_type, *_):
        with self.socket:
            if self.established and not error_type:
                self.write(pdu(RELEASE_RQ, bytes(4)))
                assert self.read_pdu()[0] == RELEASE_RP

    def send(self, request, sop_class, *, wait=True, **fields):
        data = next((fields.pop(name) for name in _DATA_FIELDS if name in fields), None)
        data = implicit(data) if isinstance(data, Dataset) else data
        if isinstance(data, bytes):
            data = [data[start : start + 4000] for start in range(0, len(data), 4000)]
        command = dataset(
            CommandField=COMMAND_FIELDS[type(request).__name__],
            MessageID=1,
            CommandDataSetType=1 if data else 0x101,
            **{name: value for name, value in fields.items() if value is not None},
        )
        context = 2 * self._contexts.index(sop_class) + 1 if sop_class in self._contexts else 1
        self.write(fragment(implicit(command), command=True, last=True, context=context))
        for piece, following in itertools.pairwise(itertools.chain(data or (), [None])):
            self.write(fragment(piece, last=following is None, context=context))
        return self.response() if wait else None

    def response(self):
        """Event reports go unanswered."""
        while True:
            command = self._data_set()
            data = None if command.CommandDataSetType == 0x101 else self._data_set()
            if command.CommandField & 0x8000:
                return Message(f"{command.CommandField:04X}", command, data)

    def _data_set(self):
        data = b""
        while True:
            kind, body = self.read_pdu()
            if kind != DATA:
                self.established = False
                raise ConnectionError(f"PDU type {kind} came for a response")
            data += body[6:]
            if body[5] & 2:
                return decode(BytesIO(data), True, True)
