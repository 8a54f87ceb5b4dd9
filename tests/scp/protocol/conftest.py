from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.scp.protocol.printing import Client, printer
from tests.support.server import PAPER, Server

_FONTS = Path(find_spec("matplotlib").origin).parent / "mpl-data" / "fonts" / "ttf"
_ALL = ("density", "png", "pdf", "dicom")
_DEFAULTS = {
    "film_size": "8INX10IN",
    "orientation": "LANDSCAPE",
    "magnification": "NONE",
    "decimate_crop": "FAIL",
    "dmin": 0.3,
    "dmax": 2.5,
    "border_density": 1.5,
    "empty_image_density": "WHITE",
    "trim": True,
    "lut": "LIN OD",
    "medium_type": "CLEAR FILM",
    "film_destination": "BIN_2",
    "priority": "LOW",
}
PRINTERS = {
    "FILM": printer(
        high_dpi=100, custom_formats={"1": "ROW\\1,2", "7": [[0.5, 0, 1, 1], [0, 0, 0.5, 0.5]]}
    ),
    "STRICT": printer(strict=True),
    "PAPER": printer(PAPER, film_sizes=["A4"]),
    "LIT PAPER": printer(PAPER, pin_light=False),
    "PINNED": printer(pin_light=True, l0=3000, la=5, strict=True),
    "DEFAULTS": printer(
        defaults=_DEFAULTS,
        film_sizes=["A3", "8INX10IN", "14INX14IN"],
        medium_types=["BLUE FILM", "CLEAR FILM"],
    ),
    "DCMTK": printer(lin_od_zero="dmin"),
    "CURVED": printer(defaults={"lut": [0, 16384, 65535]}),
    "RAW": printer(formats=["dicom"], raw=True),
    "COLOR": printer(formats=_ALL),
    "GREY": printer(formats=_ALL, color=False),
    "TEXT": printer(dpi=100),
    "STIX": printer(dpi=100, font=_FONTS / "STIXGeneral.ttf"),
}


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protocol")
    with Server(folder, PRINTERS, spool={"max_retry_s": 60}) as running:
        yield running


@pytest.fixture
def connect(server):
    """Makes clients of the shared server, and releases them."""
    with ExitStack() as clients:
        yield lambda *called_ae, **how: clients.enter_context(Client(server, *called_ae, **how))


@pytest.fixture
def scu(connect):
    return connect()
