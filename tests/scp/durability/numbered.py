"""Films that each hold a picture of their own, so that a lost, mixed or damaged one shows."""

import itertools
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pikepdf
from PIL import Image
from pydicom import dcmread

from tests.scp.limits.wire import Wire
from tests.support import wait_for
from tests.support.scu import FILM_BOX, FILM_SESSION, dataset
from tests.support.server import Job

SHEET = {"FilmSizeID": "8INX10IN", "MagnificationType": "REPLICATE"}


def picture(number):
    """Its first row spells the number."""
    pixels = np.random.default_rng(number).integers(0, 256, (50, 40), np.uint8)
    pixels[0, :4] = list(number.to_bytes(4))
    return pixels


def prepare(scu, number, **session):
    """All but the N-ACTION. Returns the UIDs of the session and the film box."""
    session = dataset(**{"FilmSessionLabel": str(number)} | session)
    session_uid = scu.create(FILM_SESSION, session).ok().uid
    return session_uid, scu.fill_film(session_uid, [picture(number)], **SHEET).uid


def print_number(scu, number, **session):
    session = {"FilmSessionLabel": str(number)} | session
    return scu.print_film([picture(number)], session=session, **SHEET)


def submit(server, number, called_ae="FILM", **session):
    """Print on an association of its own. Returns the job's id."""
    with Wire(server.port, called_ae) as scu:
        print_number(scu, number, **session).ok()
    return server.jobs("list", "--limit", 1)[0]["id"]


def number_on(path):
    """Which picture a DICOM film holds. Every pixel must be right."""
    p_values = dcmread(path).pixel_array
    scale = p_values.shape[0] // 50
    number = int.from_bytes(bytes((p_values[0, : 4 * scale : scale] // 257).astype(np.uint8)))
    expected = picture(number).astype(np.uint16) * 257
    assert np.array_equal(p_values, expected.repeat(scale, 0).repeat(scale, 1)), path
    return number


def check_whole(path):
    if path.suffix == ".dcm":
        number_on(path)
    elif path.suffix == ".pdf":
        with pikepdf.open(path, attempt_recovery=False) as pdf:
            assert len(pdf.pages) == 1
    elif path.name == "job.json":
        assert all((path.parent / name).exists() for name in Job(path.parent).record["files"])
    else:
        with Image.open(path) as film:
            film.load()


def delivered(folder):
    """How often each number is in a folder output."""
    return Counter(number_on(job.parent / "film-001.dcm") for job in folder.glob("*/job.json"))


def wait_until_idle(server, timeout_s=240):
    """Returns the jobs, once none is waiting or printing."""

    def finished():
        time.sleep(0.1)  # listing costs more than a film does
        jobs = server.jobs("list")
        return all(job["state"] not in ("waiting", "printing") for job in jobs) and [jobs]

    return wait_for(finished, "the queue to empty", timeout_s)[0]


class Stream:
    """Clients that print numbered films until their server goes away, or they are stopped."""

    def __init__(self):
        self.acknowledged, self.refused, self.in_doubt = set(), set(), set()
        self._numbers = itertools.count(1)
        self._threads, self._faults = [], []
        self._stopping = threading.Event()

    def start(self, port, pause_s=0.03):
        self._stopping.clear()
        self._threads.append(threading.Thread(target=self._run, args=(port, pause_s), daemon=True))
        self._threads[-1].start()

    def wait_for_more(self, count):
        goal = len(self.acknowledged) + count
        wait_for(lambda: len(self.acknowledged) >= goal or self._faults, "films to be taken")

    def stop(self):
        self._stopping.set()
        while self._threads:
            self._threads.pop().join()
        assert not self._faults

    def _run(self, port, pause_s):
        try:
            with suppress(ConnectionError), Wire(port) as scu:
                while not self._stopping.wait(pause_s):
                    self._print(scu, next(self._numbers))
        except Exception as error:
            self._faults.append(error)

    def _print(self, scu, number):
        session_uid, film_uid = prepare(scu, number)
        self.in_doubt.add(number)
        status = scu.action(FILM_BOX, film_uid).status
        assert status in (0, 0xC602)
        (self.refused if status else self.acknowledged).add(number)
        self.in_doubt.remove(number)
        scu.delete(FILM_SESSION, session_uid).ok()

    def check(self, folder):
        """A film whose N-ACTION had no answer of success may print, but not twice."""
        films = delivered(folder)
        assert not self.acknowledged - set(films), "lost"
        assert set(films.values()) == {1}, "twice"
        assert set(films) <= self.acknowledged | self.in_doubt | self.refused
        return films
