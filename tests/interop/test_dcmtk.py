"""DCMTK's print client against our server. It exits 0 whatever happens, so the film is read."""

import re

import numpy as np
import pytest

from tests.interop.wedge import assert_densities, fractions, levels, tiles, wedge
from tests.support import free_port, scu
from tests.support.dcmtk import PrintScp, PrintScu
from tests.support.relay import Relay
from tests.support.server import DPI, FILM, PAPER, Server
from tests.support.standard import density

PRINTERS = {
    "FILM": FILM,
    "STRICT": FILM | {"strict": True},
    "WIDE": FILM | {"dmin": 0.05, "dmax": 4.5},
    "DCMTKLINOD": FILM | {"lin_od_zero": "dmin"},
    "PAPER": PAPER,
    "LITPAPER": PAPER | {"pin_light": False},
}


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "server", PRINTERS) as running:
        yield running


@pytest.fixture
def client(server, tmp_path):
    return lambda printer="FILM", **settings: PrintScu(tmp_path, server.port, printer, **settings)


@pytest.mark.parametrize("presentation_lut", [False, True])
@pytest.mark.parametrize("bits", [8, 12])
def test_the_wedge_follows_the_gsdf(server, client, bits, presentation_lut):
    dcmtk = client(bits=bits, presentation_lut=presentation_lut)
    log = dcmtk.send(dcmtk.prepare([wedge(bits)]), dump=True, debug=True).log
    assert f"(0028,0101) US {bits} " in log
    assert ("[IDENTITY]" in log) == presentation_lut
    assert_densities(server.next_job().density(), density(fractions(bits)))


@pytest.mark.parametrize("bits", [8, 12])
def test_monochrome1(server, client, tmp_path, bits):
    # DCMTK's inversion is one level out for half the range, so its own server says what was sent.
    with PrintScp(tmp_path) as imager:
        for dcmtk in PrintScu(tmp_path, imager.port, bits=bits), client(bits=bits):
            dcmtk.send(dcmtk.prepare([wedge(bits)]), monochrome1=True)
        (sent,) = imager.films()
    assert sent.images[1].PhotometricInterpretation == "MONOCHROME1"
    p_values = 1 - sent.pixels()[::10, 0] / ((1 << bits) - 1)
    assert_densities(server.next_job().density(), density(p_values))


@pytest.mark.parametrize(
    ("printer", "dmin", "dmax", "l0", "la"),
    [
        ("STRICT", 0.2, 3.0, 2000, 10),
        ("FILM", 0.25, 2.5, 3500, 1),
        ("FILM", 0.5, 0.9, 1000, 50),
        ("WIDE", 0.05, 4.5, 4000, 1),
        ("WIDE", 0.15, 4.0, 500, 40),
        ("WIDE", 0.1, 3.6, 2000, 0),
        ("LITPAPER", 0.08, 1.6, 150, 0),
        ("LITPAPER", 0.15, 1.2, 400, 0),
    ],
)
def test_the_clients_light_and_densities_are_used(server, client, printer, dmin, dmax, l0, la):
    densities = {"min_density": round(dmin * 100), "max_density": round(dmax * 100)}
    client(printer).print([wedge(12)], illumination=l0, reflection=la, **densities)
    assert_densities(server.next_job().density(), density(fractions(12), dmin, dmax, l0, la))


@pytest.mark.parametrize("bits", [8, 12])
def test_paper_ignores_the_light_box_that_dcmtk_assumes(server, client, bits):
    client("PAPER", bits=bits).print([wedge(bits)], max_density=140)
    assert_densities(server.next_job().density(), density(fractions(bits), 0.08, 1.4, 150, 0))


def test_light_sent_with_the_session_is_used(server, client):
    client(PresentationLUTinFilmSession=True).print([wedge(12)], illumination=900, reflection=30)
    assert_densities(server.next_job().density(), density(fractions(12), l0=900, la=30))


@pytest.mark.parametrize(("printer", "warns"), [("FILM", False), ("STRICT", True)])
def test_densities_beyond_the_printers_are_clamped(server, client, printer, warns):
    dcmtk = client(printer)
    film = dcmtk.prepare([wedge(12)], min_density=5, max_density=399)
    assert ("0xb605" in dcmtk.send(film, dump=True, debug=True).log.lower()) == warns
    assert_densities(server.next_job().density(), density(fractions(12)))


def test_identity_rendered_by_the_server(server, client):
    client(scp_renders_lut=True).print([wedge(12)], lut="IDENTITY")
    assert_densities(server.next_job().density(), density(fractions(12)))


@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize(("printer", "first", "last"), [("FILM", 3, 0.2), ("DCMTKLINOD", 0.2, 3)])
def test_lin_od_rendered_by_the_server(server, client, printer, first, last, bits):
    client(printer, bits=bits, scp_renders_lut=True).print([wedge(bits)], lut="LIN OD")
    assert_densities(server.next_job().density(), first + (last - first) * fractions(bits))


@pytest.mark.parametrize(("bits", "lut_bits"), [(8, 10), (8, 12), (12, 12), (12, 16)])
@pytest.mark.parametrize("implicit", [False, True])
def test_a_table_rendered_by_the_server(server, client, bits, lut_bits, implicit):
    top = (1 << lut_bits) - 1
    table = np.rint(np.linspace(0.1, 0.95, 1 << bits) ** 2 * top)
    dcmtk = client(bits=bits, scp_renders_lut=True, ImplicitOnly=implicit)
    film = dcmtk.prepare([wedge(bits)], lut=table, lut_bits=lut_bits)
    assert "LUTDescriptor" in dcmtk.send(film, dump=True, debug=True).log
    assert_densities(server.next_job().density(), density(table[levels(bits)] / top))


def test_reverse_polarity(server, client):
    client().print([wedge(12)], img_polarity="REVERSE")
    assert_densities(server.next_job().density(), density(1 - fractions(12)))


@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize(
    ("syntax", "name"),
    [
        (scu.IMPLICIT, "Little Endian Implicit"),
        (scu.EXPLICIT, "Little Endian Explicit"),
        (scu.BIG_ENDIAN, "Big Endian Explicit"),
    ],
)
def test_each_transfer_syntax(server, tmp_path, syntax, name, bits):
    # DCMTK offers all three at once. The table, like 12-bit pixels, is in words.
    table = np.linspace(300, 3800, 1 << bits).astype(int)  # it would turn a falling one round
    port = free_port()
    with Relay(port, server.port, *(other for other in scu.SYNTAXES if other != syntax)):
        dcmtk = PrintScu(tmp_path, port, bits=bits, scp_renders_lut=True)
        log = dcmtk.send(dcmtk.prepare([wedge(bits)], lut=table), dump=True, debug=True).log
    assert re.search("INCOMING.*?Used TransferSyntax: ([^\n]*)", log, re.DOTALL)[1] == name
    assert_densities(server.next_job().density(), density(table[levels(bits)] / 4095))


@pytest.mark.parametrize("session_print", [False, True])
def test_4x5(server, client, session_print):
    images, p_values = tiles(18)
    dcmtk = client()
    film = dcmtk.prepare(images, layout=(4, 5), filmsize="14INX17IN", empty_image=150)
    dcmtk.send(film, session_print=session_print, copies=2, medium_type="CLEAR FILM")
    sheet = server.next_job().density()
    assert sheet.shape == (17 * DPI, 14 * DPI)
    assert_densities(sheet, [*density(p_values), 1.5, 1.5], columns=4)


def test_true_size_on_a_landscape_sheet_with_a_white_border(server, client):
    black = np.zeros((30, 40), np.uint16)
    options = {"filmsize": "8INX10IN", "landscape": True, "border": "WHITE"}
    client().print([black], img_request_size=101.6, **options)
    expected = np.full((8 * DPI, 10 * DPI), 0.2)
    expected[int(2.5 * DPI) : int(5.5 * DPI), 3 * DPI : 7 * DPI] = 3.0
    assert np.array_equal(server.next_job().density(), expected)


def test_an_annotation_is_lettered_below_the_image(server, client):
    plain = {"print_no_date": True, "print_no_name": True, "print_no_lighting": True}
    black = np.zeros((17, 14), np.uint16)
    inked = []
    for text in ("HHH", "HHHHHHHHH"):
        client(annotation=("ANNOTATION", 1)).print([black], annotation=text, **plain)
        rows, columns = np.nonzero(server.next_job().density() < 2)
        assert rows.min() > 16 * DPI
        inked.append(np.ptp(columns))
    assert inked[1] / inked[0] == pytest.approx(3, abs=0.5)


def test_a_refused_image_prints_no_film(server, client):
    dcmtk = client()
    too_wide = dcmtk.prepare([wedge(12)], img_request_size=900, request_fail=True)
    assert dcmtk.send(too_wide, check=False).errors
    images, p_values = tiles(1)
    dcmtk.print(images)
    assert_densities(server.next_job().density(), density(p_values))
