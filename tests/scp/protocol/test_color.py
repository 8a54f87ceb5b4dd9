import numpy as np
import pikepdf
import pydicom
import pytest

from tests.scp.protocol.printing import (
    STEP_DENSITIES,
    STEPS,
    assert_densities,
    assert_greys,
    centres,
    substitution,
)
from tests.support.scu import (
    BIG_ENDIAN,
    COLOR_BOX,
    COLOR_META,
    FILM_BOX,
    FILM_SESSION,
    GREY_META,
    IMPLICIT,
    film_box,
    image,
)

COLORS = np.array([[[255, 0, 0], [0, 255, 0], [0, 0, 255], [200, 100, 7], [9, 9, 9]]], np.uint8)


def print_colors(scu, item=COLORS, **box):
    return scu.print_one(item, box={"sop_class": COLOR_BOX} | box)


@pytest.mark.parametrize("planar", [0, 1])
@pytest.mark.parametrize("syntax", [IMPLICIT, BIG_ENDIAN], ids=lambda uid: uid.keyword)
def test_colour_reaches_every_format(connect, planar, syntax):
    item = image(COLORS, PlanarConfiguration=planar)
    item["PixelData"].VR = "OW"
    job = print_colors(connect("COLOR", contexts=(COLOR_META,), syntaxes=(syntax,)), item)
    with pikepdf.open(job.file("pdf")) as pdf:
        (picture,) = pdf.pages[0].Resources.XObject.values()
        in_pdf = np.asarray(pikepdf.PdfImage(picture).as_pil_image())
    for sheet in job.pixels("png"), pydicom.dcmread(job.file("dcm")).pixel_array, in_pdf:
        assert np.array_equal(centres(sheet, 5), COLORS)
    assert job.substituted == set()


def test_polarity_reverses_colour(connect):
    job = print_colors(connect("COLOR", contexts=(COLOR_META,)), Polarity="REVERSE")
    assert np.array_equal(centres(job.pixels("png"), 5), 255 - COLORS)


def test_a_grey_printer_prints_the_luma(connect):
    job = print_colors(connect("GREY", contexts=(COLOR_META,)))
    assert job.pixels("png").ndim == 2
    assert_greys(centres(job.density(), 5), COLORS @ [0.299, 0.587, 0.114])
    assert substitution(job, "PhotometricInterpretation")["used"] == "grey"


def test_grey_and_colour_films_in_one_session(connect):
    scu = connect("COLOR", contexts=(GREY_META, COLOR_META))
    scu.put(scu.film(MagnificationType="REPLICATE").ok(), 1, STEPS).ok()
    box = film_box(scu.session, FilmSizeID="8INX10IN", MagnificationType="REPLICATE")
    film = scu.create(FILM_BOX, box, on=COLOR_META).ok()
    assert film.data.ReferencedImageBoxSequence[0].ReferencedSOPClassUID == COLOR_BOX
    scu.put(film, 1, COLORS, sop_class=COLOR_BOX).ok()
    scu.action(FILM_SESSION, scu.session).ok()
    job = scu.jobs.next()
    assert job.pixels("png", 1).ndim == 2
    assert_densities(centres(job.density(1), 5), STEP_DENSITIES)
    assert np.array_equal(centres(job.pixels("png", 2), 5), COLORS)
