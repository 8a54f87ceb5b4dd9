"""Seeded nonsense gets a status or an abort: never a hang, a traceback or an internal error.

GSDFDICOM_SEED gives another run, and GSDFDICOM_ROUNDS a longer one.
"""

import os
import random
import socket
import struct
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from pydicom.datadict import tag_for_keyword
from pynetdicom import dimse_primitives as primitives

from tests.scp.durability.numbered import print_number, wait_until_idle
from tests.scp.limits import wire
from tests.scp.limits.usage import check_no_fault, peak_mb, staged
from tests.scp.limits.wire import Connection, Wire, implicit
from tests.support import scu as classes
from tests.support import wait_for
from tests.support.scu import (
    ANNOTATION_BOX,
    COLOR_BOX,
    FILM_BOX,
    FILM_SESSION,
    GREY_BOX,
    PRESENTATION_LUT,
    dataset,
    film_box,
    image,
    image_box,
    lut_table,
    reference,
)
from tests.support.server import FILM, PAPER, ServerProcess

SEED = int(os.environ.get("GSDFDICOM_SEED", "314"))
ROUNDS = int(os.environ.get("GSDFDICOM_ROUNDS", "16"))

NUMBERS = (0, 1, 2, 8, 12, 16, 20, 150, 300, 2000, 65535)
TEXTS = (
    "",
    " ",
    "0",
    "-1",
    "1e999",
    "nan",
    "1\\2",
    "x" * 300,
    "\0",
    "é山\x1b$B",
    "../..",
    "9" * 30,
)
DENSITIES = ("BLACK", "WHITE", "0", "150", "9999")
BOTH_BOXES = {
    "MagnificationType": ("REPLICATE", "BILINEAR", "CUBIC", "NONE"),
    "SmoothingType": ("SHARP",),
    "MinDensity": NUMBERS,
    "MaxDensity": NUMBERS,
    "ConfigurationInformation": ("CS000",),
}
LIGHT = {"Illumination": NUMBERS, "ReflectedAmbientLight": NUMBERS}
CHARACTER_SET = {"SpecificCharacterSet": ("ISO_IR 192", "ISO_IR 100", "\\ISO 2022 IR 87", "GBK")}
VALUES = {
    FILM_SESSION: LIGHT | CHARACTER_SET | {
        "NumberOfCopies": ("1", "2", "101"),
        "PrintPriority": ("HIGH", "LOW"),
        "MediumType": ("PAPER", "BLUE FILM"),
        "FilmDestination": ("BIN_1", "MAGAZINE"),
        "FilmSessionLabel": ("label",),
        "MemoryAllocation": ("100",),
        "OwnerID": ("owner",),
    },
    FILM_BOX: BOTH_BOXES | LIGHT | {
        "ImageDisplayFormat": (
            "STANDARD\\2,3", "ROW\\1,2", "COL\\3", "SLIDE", "CUSTOM\\1", "ROW\\0", "ROW\\300",
        ),
        "FilmOrientation": ("LANDSCAPE",),
        "FilmSizeID": ("A4", "8INX10IN", "1CMX999CM"),
        "RequestedResolutionID": ("HIGH",),
        "BorderDensity": DENSITIES,
        "EmptyImageDensity": DENSITIES,
        "Trim": ("YES",),
    },
    GREY_BOX: BOTH_BOXES | {
        "ImageBoxPosition": NUMBERS,
        "Polarity": ("REVERSE",),
        "RequestedImageSize": ("0.001", "1e-320", "50", "5000", "4000000000"),
        "RequestedDecimateCropBehavior": ("DECIMATE", "CROP", "FAIL"),
    },
    ANNOTATION_BOX: CHARACTER_SET | {"AnnotationPosition": NUMBERS, "TextString": TEXTS},
    PRESENTATION_LUT: {"PresentationLUTShape": ("IDENTITY", "LIN OD", "INVERSE")},
}  # fmt: skip
IMAGE_VALUES = dict.fromkeys(("Rows", "BitsStored", "HighBit", "SamplesPerPixel"), NUMBERS) | {
    "PhotometricInterpretation": ("MONOCHROME1", "RGB"),
    "PixelAspectRatio": ("1\\2", "1000\\1", "1\\1000", "0\\0"),
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    printers = {"FILM": FILM | {"dpi": 20}, "PAPER": PAPER | {"dpi": 20, "strict": True}}
    folder = tmp_path_factory.mktemp("random")
    with ServerProcess(folder, printers, spool={"max_tries": 1}) as running:
        yield running


def check_unharmed(server):
    with Wire(server.port) as scu:
        print_number(scu, 1).ok()
    undelivered = [job["id"] for job in wait_until_idle(server) if job["state"] != "done"]
    assert not [server.jobs("show", job_id)["outputs"] for job_id in undelivered]
    wait_for(lambda: not staged(server), "what the clients held to be deleted")
    check_no_fault(server)
    assert peak_mb(server) < 400


def damaged(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 8))):
        at = chance.randrange(len(data) + 1)
        new = chance.choice(
            (chance.randbytes(1), chance.randbytes(4), bytes(1), bytes(4), b"\xff" * 4, b"")
        )
        data[at : at + chance.choice((len(new), len(new), len(new), 0, 4, len(data)))] = new
    return bytes(data)


class Client:
    """Mostly does what makes sense next, so as to get far."""

    def __init__(self, scu, chance):
        self.scu, self.chance = scu, chance
        self.uids = {sop_class: [] for sop_class in VALUES}
        self.positions = {}

    def sometimes(self, share=0.08):
        return self.chance.random() < share

    def uid(self, sop_class):
        known = self.uids[self.chance.choice(list(VALUES)) if self.sometimes() else sop_class]
        return self.chance.choice(known[-3:] if known else ("1.2.3", None, "x" * 99))

    def vary(self, data, choices):
        """Values go in as OB, which in Implicit VR is any bytes at all."""
        for keyword in self.chance.sample(
            list(choices), self.chance.randrange(len(choices) // 2 + 2)
        ):
            value = self.chance.choice(TEXTS if self.sometimes() else choices[keyword])
            raw = struct.pack("<H", value) if isinstance(value, int) else value.encode()
            data.add_new(tag_for_keyword(keyword), "OB", raw + b" " * (len(raw) % 2))
        return data

    def data(self, sop_class, uid=None):
        chance, data = self.chance, dataset()
        if sop_class == FILM_BOX:
            data = film_box(self.uid(FILM_SESSION))
        elif sop_class == GREY_BOX:
            shape = (chance.choice((1, 2, 30, 400)), chance.choice((1, 3, 40)))
            colour = (3,) * self.sometimes(0.2)
            pixels = np.random.default_rng(0).integers(0, 256, shape + colour)
            item = image(pixels, 8 if colour else chance.choice((8, 12, 16)))
            data = image_box(self.positions.get(uid, 1), item)
            if self.sometimes(0.2):
                self.vary(item, IMAGE_VALUES)
        elif sop_class == ANNOTATION_BOX:
            data = dataset(AnnotationPosition=chance.randint(1, 6), TextString="text")
        elif sop_class == PRESENTATION_LUT and self.sometimes(0.6):
            count = chance.choice((1, 2, 256, 4096))
            return lut_table([chance.randrange(1024) for _ in range(count)], chance.choice(NUMBERS))
        if self.uids[PRESENTATION_LUT] and self.sometimes(0.3):
            lut = reference(PRESENTATION_LUT, self.uid(PRESENTATION_LUT))
            data.ReferencedPresentationLUTSequence = lut
        first = self.vary(data, VALUES[sop_class]).pop(0x00080005, None)  # pydicom would heed it
        head = struct.pack("<HHL", 8, 5, len(first.value)) + first.value if first else b""
        data = head + implicit(data)
        return damaged(chance, data) if self.sometimes() else data

    def create(self, sop_class):
        own_uid = self.uid(sop_class) if self.sometimes() else None
        answer = self.scu.create(sop_class, self.data(sop_class), own_uid)
        if answer.status == 0 or answer.status == 0x0116 or answer.status >> 12 == 0xB:
            self.uids[sop_class].append(answer.uid)
            if sop_class == FILM_BOX:
                self.uids[GREY_BOX] += answer.image_boxes
                self.positions |= {uid: n for n, uid in enumerate(answer.image_boxes, 1)}
                boxes = answer.data.ReferencedBasicAnnotationBoxSequence
                self.uids[ANNOTATION_BOX] += [box.ReferencedSOPInstanceUID for box in boxes]
        return answer

    def step(self):
        chance, scu = self.chance, self.scu
        for needed in FILM_SESSION, FILM_BOX:
            if not self.uids[needed] and not self.sometimes():
                return self.create(needed)
        any_class = chance.choice(list(VALUES))
        verb = chance.choices(
            ("image", "set", "create", "print", "delete", "odd"), (8, 4, 3, 3, 1, 2)
        )
        if verb[0] in ("image", "set"):
            sop_class = GREY_BOX if verb == ["image"] else any_class
            return scu.set(sop_class, uid := self.uid(sop_class), self.data(sop_class, uid))
        if verb == ["create"]:
            return self.create(any_class)
        if verb == ["print"]:
            sop_class = chance.choice((FILM_BOX, FILM_BOX, FILM_SESSION))
            return scu.action(sop_class, self.uid(sop_class), 2 if self.sometimes() else 1)
        if verb == ["delete"]:
            answer = scu.delete(any_class, uid := self.uid(any_class))
            if answer.status == 0:
                self.uids[any_class].remove(uid)
            return answer
        others = classes.PRINTER, classes.CONFIGURATION, classes.PRINT_JOB, COLOR_BOX, "1.2", None
        return scu.send(
            getattr(primitives, chance.choice(list(wire.COMMAND_FIELDS)))(),
            None,
            RequestedSOPClassUID=chance.choice((any_class, *others)),
            RequestedSOPInstanceUID=chance.choice((self.uid(any_class), classes.PRINTER_INSTANCE)),
            AttributeList=self.data(any_class),
        )


@pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom's, of what we send on purpose
def test_random_sequences_of_requests_each_get_a_status(server):
    statuses = Counter()
    contexts = classes.GREY_META, PRESENTATION_LUT, ANNOTATION_BOX, classes.PRINT_JOB
    for number in range(ROUNDS):
        chance = random.Random(f"{SEED} {number}")
        with Wire(server.port, chance.choice(("FILM", "PAPER")), contexts=contexts) as scu:
            client = Client(scu, chance)
            for _ in range(50):
                answer = client.step()
                assert "internal error" not in answer.comment, (number, answer.comment)
                statuses[answer.status] += 1
    check_unharmed(server)
    assert len(statuses) >= 12
    assert len(server.finished_jobs()) > ROUNDS


class Recording(Wire):
    def __init__(self, *arguments):
        self.pdus = []
        super().__init__(*arguments)

    def write(self, data):
        self.pdus.append(data)
        super().write(data)


def test_damaged_pdus_get_a_status_or_end_the_association(server):
    with Recording(server.port) as scu:
        lut = scu.create(PRESENTATION_LUT, lut_table([0, 9, 4095]), "1.1").ok().uid
        scu.get(attributes=["PrinterStatus"]).ok()
        scu.create(FILM_SESSION, dataset(NumberOfCopies=1), "1.2").ok()
        (box,) = scu.create(FILM_BOX, film_box("1.2", lut=lut), "1.3").ok().image_boxes
        scu.set(GREY_BOX, box, image_box(1, np.eye(4, dtype=np.uint8))).ok()
        scu.action(FILM_BOX, "1.3").ok()
    endings = Counter()
    for number in range(15 * ROUNDS):
        chance, pdus = random.Random(f"{SEED} {number}"), list(scu.pdus)
        at = chance.choice((0, chance.randrange(len(pdus)), chance.randrange(len(pdus))))
        pdus[at] = chance.choice(
            (
                damaged(chance, pdus[at]),
                wire.pdu(pdus[at][0], damaged(chance, pdus[at][6:])),
                wire.pdu(pdus[at][0], damaged(chance, pdus[at][6:])),
                wire.pdu(chance.randrange(9), pdus[at][6:]),
                chance.choice(pdus) * chance.randrange(3),
            )
        )
        with Connection(server.port) as peer:
            with suppress(OSError):
                peer.write(b"".join(pdus))
                peer.socket.shutdown(socket.SHUT_WR)
            kinds = [kind for kind, _ in peer.rest()]
        assert set(kinds[:-1]) <= {wire.ASSOCIATE_AC, wire.DATA}, number
        endings[kinds[-1] if kinds else None] += 1
    check_unharmed(server)
    assert {wire.ABORT, wire.RELEASE_RP, wire.ASSOCIATE_RJ} <= set(endings)
