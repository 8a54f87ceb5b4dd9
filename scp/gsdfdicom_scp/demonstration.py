"""The whole chain in one go: a client prints to a server, and the film is measured."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from gsdfdicom.errors import GsdfError
from gsdfdicom.gsdf import density_table
from gsdfdicom.network.peer import Peer
from gsdfdicom.network.printing import PrintClient
from gsdfdicom_scp.service import PrintService

TOLERANCE_OD = 0.002

_BITS, _STEPS = 12, 32
_COLUMNS, _ROWS = 1024, 1280  # the shape of the film, which the image then fills
_CONDITIONS = {"dmin": 0.2, "dmax": 3.0, "l0": 2000, "la": 10}
_TIMEOUT_S = 120


@dataclass(frozen=True)
class Step:
    p_value: int
    target_od: float
    film_od: float


@dataclass(frozen=True)
class Demonstration:
    port: int
    pdf: Path
    steps: list[Step]


def demonstrate(data_dir: Path) -> Demonstration:
    films = data_dir.absolute() / "films"
    earlier = set(films.glob("*"))
    p_values = np.rint(np.linspace(0, (1 << _BITS) - 1, _STEPS)).astype(np.uint16)
    wedge = np.repeat(p_values, _ROWS // _STEPS)[:, None].repeat(_COLUMNS, axis=1)
    with PrintService({"printers": {"FILM": _CONDITIONS}}, port=0, data_dir=data_dir) as service:
        port = service.port
        with PrintClient(Peer("FILM", *service.address), calling_ae="DEMO") as client:
            client.print_film([wedge], bits=_BITS, film_size="8INX10IN")
        folder = _wait_for_job(films, earlier)

    with Image.open(folder / "film-001.density.tiff") as film:
        column = np.asarray(film)[:, film.width // 2] / 1000
    measured = column[((np.arange(_STEPS) + 0.5) * len(column) / _STEPS).astype(int)]
    targets = density_table(**_CONDITIONS, bits=_BITS)[p_values]
    steps = map(Step, p_values.tolist(), targets.tolist(), measured.tolist())
    return Demonstration(port, folder / "film-001.pdf", list(steps))


def _wait_for_job(films: Path, earlier: set[Path]) -> Path:
    deadline = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline:
        if new := {record.parent for record in films.glob("*/job.json")} - earlier:
            return max(new)
        time.sleep(0.05)
    raise GsdfError(f"no film appeared in {films} within {_TIMEOUT_S} s")
