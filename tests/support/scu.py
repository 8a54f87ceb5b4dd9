"""A raw print client over pynetdicom, which sends whatever a test asks for.

    with Scu(port) as scu:
        session = scu.create(FILM_SESSION, dataset(NumberOfCopies=2))
        box = scu.create(FILM_BOX, film_box(session.uid, "STANDARD\\2,1", Trim="YES"))
        assert scu.set(GREY_BOX, box.image_boxes[0], image_box(1, pixels)).status == 0
        scu.action(FILM_BOX, box.uid)

It shares no code with the product's client.
"""

import queue
import socket
import threading
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from pydicom import Dataset, config
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement
from pydicom.tag import Tag
from pydicom.uid import ExplicitVRBigEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, evt
from pynetdicom import dimse_primitives as primitives
from pynetdicom.dsutils import decode, encode

from tests.support import wait_for

IMPLICIT, EXPLICIT, BIG_ENDIAN = ImplicitVRLittleEndian, ExplicitVRLittleEndian, ExplicitVRBigEndian
SYNTAXES = (IMPLICIT, EXPLICIT, BIG_ENDIAN)

VERIFICATION = "1.2.840.10008.1.1"
_ROOT = "1.2.840.10008.5.1.1"
GREY_META, COLOR_META = f"{_ROOT}.9", f"{_ROOT}.18"
FILM_SESSION, FILM_BOX = f"{_ROOT}.1", f"{_ROOT}.2"
GREY_BOX, COLOR_BOX = f"{_ROOT}.4", f"{_ROOT}.4.1"
PRINT_JOB, ANNOTATION_BOX, PRESENTATION_LUT = f"{_ROOT}.14", f"{_ROOT}.15", f"{_ROOT}.23"
PRINTER, PRINTER_INSTANCE = f"{_ROOT}.16", f"{_ROOT}.17"
CONFIGURATION, CONFIGURATION_INSTANCE = f"{_ROOT}.16.376", f"{_ROOT}.17.376"


def dataset(**values):
    """A data set by keyword. Values are not validated, so that a test can send faulty ones."""
    data = Dataset()
    for keyword, value in values.items():
        data.add(DataElement(keyword, dictionary_VR(keyword), value, validation_mode=config.IGNORE))
    return data


def reference(sop_class, uid):
    """A sequence of one reference."""
    return [dataset(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=uid)]


def film_box(session_uid, layout="STANDARD\\1,1", *, lut=None, **attributes):
    """A film box N-CREATE; `lut` is the UID of a Presentation LUT."""
    if lut:
        attributes["ReferencedPresentationLUTSequence"] = reference(PRESENTATION_LUT, lut)
    session = reference(FILM_SESSION, session_uid)
    return dataset(ImageDisplayFormat=layout, ReferencedFilmSessionSequence=session, **attributes)


def image(pixels, bits=None, **attributes):
    """An item of an image sequence: 8 bits from uint8, else 12; RGB from three axes."""
    pixels = np.asarray(pixels)
    bits = bits or (8 if pixels.dtype == np.uint8 else 12)
    values = {
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": pixels.shape[0],
        "Columns": pixels.shape[1],
        "BitsAllocated": 8 if bits == 8 else 16,
        "BitsStored": bits,
        "HighBit": bits - 1,
        "PixelRepresentation": 0,
    }
    if pixels.ndim == 3:
        values |= {"SamplesPerPixel": 3, "PhotometricInterpretation": "RGB"}
        values["PlanarConfiguration"] = 1
    values |= attributes
    if pixels.ndim == 3 and values["PlanarConfiguration"] == 1:
        pixels = pixels.transpose(2, 0, 1)
    item = dataset(**values)
    if "PixelData" not in item:
        is_narrow = values["BitsAllocated"] == 8
        encoded = pixels.astype("u1" if is_narrow else "<u2").tobytes()
        item.add_new("PixelData", "OB" if is_narrow else "OW", encoded + bytes(len(encoded) % 2))
    return item


def image_box(position, pixels, bits=None, **attributes):
    """An image box N-SET, from an array or from an item made by `image`."""
    item = pixels if isinstance(pixels, Dataset) else image(pixels, bits)
    kind = "Color" if item.get("SamplesPerPixel") == 3 else "Grayscale"
    attributes[f"Basic{kind}ImageSequence"] = [item]
    return dataset(ImageBoxPosition=position, **attributes)


def lut_table(entries, bits=12):
    """A Presentation LUT N-CREATE that holds a table."""
    item = Dataset()
    item.add_new("LUTDescriptor", "US", [len(entries) % 65536, 0, bits])
    item.add_new("LUTData", "OW", np.asarray(entries).astype("<u2").tobytes())
    return dataset(PresentationLUTSequence=[item])


def _big_endian(data):
    """A copy with its words swapped, which pydicom leaves to its caller."""
    swapped = Dataset()
    for element in data:
        if element.VR == "SQ":
            element = DataElement(element.tag, "SQ", [_big_endian(item) for item in element.value])
        elif element.VR == "OW" and element.value:
            words = np.frombuffer(element.value, "<u2").astype(">u2")
            element = DataElement(element.tag, "OW", words.tobytes())
        swapped.add(element)
    return swapped


@dataclass
class Message:
    """A response, or an event report, as it came."""

    name: str  # such as N-ACTION-RSP or N-EVENT-REPORT-RQ
    command: Dataset
    data: Dataset | None  # None when no data set came

    status = property(lambda self: self.command.get("Status"))
    comment = property(lambda self: self.command.get("ErrorComment", ""))
    sop_class = property(lambda self: self.command.get("AffectedSOPClassUID"))
    uid = property(lambda self: self.command.get("AffectedSOPInstanceUID"))
    event_type = property(lambda self: self.command.get("EventTypeID"))

    @property
    def image_boxes(self):
        return [item.ReferencedSOPInstanceUID for item in self.data.ReferencedImageBoxSequence]

    def ok(self):
        """Itself, if its status is success."""
        assert self.status == 0, f"{self.name}: {self.status:04X} {self.comment}"
        return self


class Scu:
    """An association with a server on loopback. Look at `established` or `rejection` first.

    A context is an abstract syntax, or a pair of one and its own transfer syntaxes. A request
    goes on its class's context, else on a meta class's; `on=` names another abstract syntax. Data
    is a Dataset, or bytes to send as they are. A request raises ConnectionError if the association
    ends before the response.
    """

    def __init__(
        self,
        port,
        called_ae="FILM",
        *,
        calling_ae="TESTSCU",
        contexts=(GREY_META, PRESENTATION_LUT),
        syntaxes=(IMPLICIT,),
        max_pdu=16384,
        tls=None,  # an ssl.SSLContext
        answer_events=True,
        timeout_s=90,
    ):
        self.received = []  # every Message, in the order of the wire
        self.rejection = None  # result, source and reason of an A-ASSOCIATE-RJ
        self._responses = queue.SimpleQueue()
        self._answer_events, self._timeout_s = answer_events, timeout_s
        self._message_id = 0
        self._sending = threading.Lock()
        ae = AE(calling_ae)
        ae.acse_timeout = ae.connection_timeout = timeout_s
        ae.network_timeout = None
        for context in contexts:
            abstract, offered = (context, syntaxes) if isinstance(context, str) else context
            ae.add_requested_context(abstract, offered)
        self.association = ae.associate(
            "127.0.0.1",
            port,
            ae_title=called_ae,
            max_pdu=max_pdu,
            tls_args=tls and (tls, "127.0.0.1"),
            evt_handlers=[
                (evt.EVT_CONN_OPEN, self._on_open),
                (evt.EVT_PDU_RECV, self._on_pdu),
                (evt.EVT_DIMSE_RECV, self._on_message),
                (evt.EVT_CONN_CLOSE, lambda event: self._responses.put(None)),
            ],
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()

    @property
    def established(self):
        return self.association.is_established

    @property
    def accepted(self):
        """The transfer syntax of each accepted abstract syntax."""
        return {c.abstract_syntax: c.transfer_syntax[0] for c in self.association.accepted_contexts}

    @property
    def events(self):
        return [message for message in self.received if message.name == "N-EVENT-REPORT-RQ"]

    def wait_for_events(self, count):
        wait_for(lambda: len(self.events) >= count, f"{count} event reports", self._timeout_s)
        return self.events

    def release(self):
        with self._sending:
            self._answer_events = False
        self.association.release()

    def abort(self):
        self.association.abort()

    def echo(self):
        return self.send(primitives.C_ECHO(), VERIFICATION, AffectedSOPClassUID=VERIFICATION)

    def create(self, sop_class, data=None, uid=None, **how):
        fields = {"AffectedSOPClassUID": sop_class, "AffectedSOPInstanceUID": uid}
        return self.send(primitives.N_CREATE(), sop_class, AttributeList=data, **fields, **how)

    def set(self, sop_class, uid, data, **how):
        return self._address(primitives.N_SET(), sop_class, uid, ModificationList=data, **how)

    def get(self, sop_class=PRINTER, uid=PRINTER_INSTANCE, attributes=(), **how):
        """N-GET of some keywords or tags, or of everything."""
        how["AttributeIdentifierList"] = [Tag(attribute) for attribute in attributes] or None
        return self._address(primitives.N_GET(), sop_class, uid, **how)

    def action(self, sop_class, uid, action_type=1, data=None, **how):
        how |= {"ActionTypeID": action_type, "ActionInformation": data}
        return self._address(primitives.N_ACTION(), sop_class, uid, **how)

    def delete(self, sop_class, uid, **how):
        return self._address(primitives.N_DELETE(), sop_class, uid, **how)

    def send(self, request, sop_class, *, on=None, wait=True, **fields):
        """Send any pynetdicom primitive. After `wait=False`, `response()` gives the answer."""
        context = self._context(on or sop_class)
        syntax = context.transfer_syntax[0]
        request.MessageID = self._message_id = self._message_id % 0xFFFF + 1
        for name, value in fields.items():
            if isinstance(value, Dataset):
                value = value if syntax.is_little_endian else _big_endian(value)
                value = encode(value, syntax.is_implicit_VR, syntax.is_little_endian)
                assert value is not None, "pydicom cannot encode this data set"
            if isinstance(value, bytes):
                value = BytesIO(value) if value else None
            if value is not None:
                setattr(request, name, value)
        with self._sending:
            self.association.dimse.send_msg(request, context.context_id)
        return self.response() if wait else None

    def response(self):
        message = self._responses.get(timeout=self._timeout_s)
        if message is None:
            self._responses.put(None)
            raise ConnectionError("the association ended before the response")
        return message

    def fill_film(self, session_uid, images, layout="STANDARD\\1,1", *, bits=None, **box):
        """Create a film box and set its images (arrays, items or None). Returns its N-CREATE."""
        created = self.create(FILM_BOX, film_box(session_uid, layout, **box)).ok()
        for position, pixels in enumerate(images, 1):
            if pixels is not None:
                item = created.data.ReferencedImageBoxSequence[position - 1]
                data = image_box(position, pixels, bits)
                self.set(item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID, data).ok()
        return created

    def print_film(self, images, layout="STANDARD\\1,1", *, session=None, **box):
        """One film in a session of its own. Returns the N-ACTION response, whatever its status."""
        session_uid = self.create(FILM_SESSION, dataset(**session or {})).ok().uid
        printed = self.action(FILM_BOX, self.fill_film(session_uid, images, layout, **box).uid)
        self.delete(FILM_SESSION, session_uid).ok()
        return printed

    def _address(self, request, sop_class, uid, **how):
        how |= {"RequestedSOPClassUID": sop_class, "RequestedSOPInstanceUID": uid}
        return self.send(request, sop_class, **how)

    def _context(self, sop_class):
        if not self.established:
            raise ConnectionError(f"there is no association; rejection: {self.rejection}")
        contexts = self.association.accepted_contexts
        metas = (COLOR_META, GREY_META) if sop_class == COLOR_BOX else (GREY_META, COLOR_META)
        found = (c for uid in (sop_class, *metas) for c in contexts if c.abstract_syntax == uid)
        return next(found, contexts[0])

    def _on_open(self, event):
        event.assoc.dul.socket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Messages are taken as they are decoded. pynetdicom's idle loop, which would race a
        # send_n_* call for them, and its thread for each event report get nothing to do.
        event.assoc._serve_request = lambda *_: None

    def _on_pdu(self, event):
        if event.pdu.pdu_type == 3:
            self.rejection = (event.pdu.result, event.pdu.source, event.pdu.reason_diagnostic)

    def _on_message(self, event):
        raw = event.message
        context_id, data = raw.context_id, None
        if raw.command_set.CommandDataSetType != 0x0101:
            (context,) = (c for c in event.assoc.accepted_contexts if c.context_id == context_id)
            syntax = context.transfer_syntax[0]
            encoded = BytesIO(raw.data_set.getvalue())
            data = decode(encoded, syntax.is_implicit_VR, syntax.is_little_endian)
        message = Message(type(raw).__name__.replace("_", "-"), raw.command_set, data)
        if message.name.endswith("RSP"):
            self.received.append(message)
            self._responses.put(message)
            return
        answer = primitives.N_EVENT_REPORT()
        answer.MessageIDBeingRespondedTo, answer.Status = message.command.MessageID, 0
        answer.AffectedSOPClassUID, answer.AffectedSOPInstanceUID = message.sop_class, message.uid
        with self._sending:
            if self._answer_events:
                event.assoc.dimse.send_msg(answer, context_id)
        self.received.append(message)
