"""A film that dcmprscu sends, and our server as it runs in a hospital."""

import math
import os
import shutil
import time
from contextlib import contextmanager
from functools import cached_property

from tests.benchmarks import expected
from tests.benchmarks.images import anatomy
from tests.benchmarks.pairs import resident_mb
from tests.support import wait_for
from tests.support.dcmtk import NO_DELAY, PrintScu
from tests.support.server import ServerProcess

ALL_FORMATS = ("pdf", "png", "dicom", "density")


class Film:
    def __init__(self, shape, layout, dpi):
        self.layout, self.dpi = layout, dpi
        self.images = [anatomy(shape, seed) for seed in range(math.prod(layout))]
        self._right_pdf = None

    @cached_property
    def sheet(self):
        return expected.sheet(self.images, self.layout, self.dpi)

    def sender(self, folder, port, called_ae="FILM", environment=NO_DELAY):
        """A function that has dcmprscu send this film, in one association for each of `count`."""
        formats = "{},{}".format(*self.layout)
        scu = PrintScu(folder, port, called_ae, environment=environment, DisplayFormat=formats)
        stored_print = scu.prepare(
            self.images, layout=self.layout, filmsize="14INX17IN", magnification="CUBIC"
        )
        return lambda count=1: scu.send(*[stored_print] * count)

    def check(self, pdf):
        if pdf.read_bytes() != self._right_pdf:
            expected.check_pdf(pdf, self.sheet)
            self._right_pdf = pdf.read_bytes()


def large_film(sizes):
    return Film(sizes.large, (1, 1), sizes.dpi)


def tiled_film(sizes):
    return Film((sizes.slice_side,) * 2, sizes.boxes, sizes.dpi)


class Printer(ServerProcess):
    """``gsdfdicom serve`` with its SQLite spool and one folder output."""

    def __init__(self, folder, dpi, formats=ALL_FORMATS, retry_s=30):
        output = {"type": "folder", "path": "data/films", "formats": formats}
        printers = {"FILM": {"dpi": dpi, "outputs": [output]}}
        super().__init__(folder, printers, spool={"max_retry_s": retry_s})
        self._formats, self._collected = formats, 0

    def peak_mb(self):
        return resident_mb(self.process.pid)

    @contextmanager
    def delivered(self, film, count=1):
        """Wait for that many more jobs and give their folders; then check and remove them."""
        self._collected += count
        wait_for(lambda: self.log.count(": done; 1 film") >= self._collected, "the films")
        folders = sorted(self.films.iterdir())
        assert len(folders) == count, f"{len(folders)} jobs came out, not {count}"
        yield folders
        for folder in folders:
            written = [path for path in folder.glob("film-001.*") if path.stat().st_size]
            assert len(written) == len(self._formats), f"{folder} lacks a format"
            film.check(folder / "film-001.pdf")
            shutil.rmtree(folder)
        settle()


def finished_at(folders):
    """When the last of these jobs was whole on disk, on the clock of `time.time`."""
    return max((folder / "job.json").stat().st_ctime for folder in folders)


def settle():
    """What one sample left for the disk to write must not slow the next."""
    os.sync()
    time.sleep(0.05)
