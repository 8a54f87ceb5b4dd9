"""Printers that read no PDF. libcups reads their pages, and poppler draws ours to compare."""

import struct

import numpy as np
import pytest

from tests.scp.outputs.ipp_printer import IppPrinter, item
from tests.scp.outputs.printing import (
    GREY,
    extent_mm,
    page,
    printed,
    send,
    serving,
    wait_for_message,
)
from tests.support.cups import raster_pages
from tests.support.server import PAPER


def raster_only(types, *dpis):
    name = "pwg-raster-document-resolution-supported"
    return {
        "document-format-supported": ["image/urf", "image/pwg-raster"],
        "pwg-raster-document-type-supported": types,
        "copies-supported": (1, 99),
        name: [item(0x32, name, struct.pack(">llb", dpi, dpi, 3)) for dpi in dpis],
    }


def documents(printer, folder):
    for number, job in enumerate(printer.received):
        (path := folder / f"document-{number}").write_bytes(job.document)
        yield path


@pytest.mark.parametrize(
    ("box", "image_box"),
    [
        ({"FilmOrientation": "LANDSCAPE"}, {}),
        ({"FilmSizeID": "14INX17IN"}, {"RequestedImageSize": 120}),
    ],
    ids=["fitted and turned", "true size"],
)
def test_the_page_is_the_one_that_a_pdf_printer_gets(tmp_path, box, image_box):
    image = np.add.outer(np.arange(50), 4 * np.arange(50)).astype(np.uint8)
    keys = {"header": "{printer} " * 12, "footer": "Film {film}"}
    with (
        IppPrinter() as printer,
        serving(tmp_path, {"type": "ipp", "uri": printer.uri} | keys, printer=PAPER) as server,
    ):
        printed(server, image, image_box=image_box, **box)
        printer.attributes = raster_only(["black_1", "sgray_8", "srgb_8"], 100, 254, 1200)
        printed(server, image, image_box=image_box, **box)
    pdf, raster = documents(printer, tmp_path)
    ((dpi, points, pixels),) = raster_pages(raster)
    assert (dpi, points, pixels.shape) == ([254, 254], [595, 842], (2970, 2100))
    assert printer.received[1].asked["document-format"] == b"image/pwg-raster"
    drawn = page(pdf, tmp_path)
    sampled = pixels[np.ix_(*((np.arange(n) * 2.5 + 1).astype(int) for n in (1188, 840)))]
    assert np.abs(sampled.astype(int) - drawn[:1188, :840]).mean() < 1.5
    for rows in slice(0, 43), slice(46, 1142), slice(1145, 1188):  # header, film and footer
        expected = extent_mm(drawn[rows] < 200)
        assert extent_mm(sampled[rows] < 200) == pytest.approx(expected, abs=0.8)


def test_colour_pixels_survive_and_copies_are_pages(tmp_path):
    rgb = np.random.default_rng(5).integers(0, 256, (500, 400, 3), np.uint8)
    rgb[100:400, :300] = 10, 20, 30
    keys = {"paper": "na_govt-letter_8x10in", "margin_mm": 0}
    with (
        IppPrinter(raster_only(["sgray_8", "srgb_8"], 50)) as printer,
        serving(tmp_path, {"type": "ipp", "uri": printer.uri} | keys) as server,
    ):
        printed(server, rgb, 255 - rgb, session={"NumberOfCopies": 2})
    pages = [pixels for _, _, pixels in raster_pages(next(documents(printer, tmp_path)))]
    assert np.array_equal(pages, [rgb, 255 - rgb] * 2)
    assert printer.received[0].asked["copies"] == 1


def test_a_printer_that_reads_neither_format_is_sent_nothing(tmp_path):
    with (
        IppPrinter(raster_only(["black_1"], 300)) as printer,
        serving(tmp_path, {"type": "ipp", "uri": printer.uri}) as server,
    ):
        wait_for_message(server, send(server, GREY), "print through a CUPS queue")
    assert not printer.received
