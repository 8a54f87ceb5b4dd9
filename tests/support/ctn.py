"""The print client of the Mallinckrodt Central Test Node."""

import tempfile
from pathlib import Path

from tests.support import need, run
from tests.support.scu import image


def print_client(folder, port, images, called_ae="FILM", *, layout="STANDARD\\1,1", films=1):
    """Print arrays or data sets, and return the finished process.

    It sends each file whole as the image sequence's item, and exits 1 at any status but success.
    """
    folder = Path(tempfile.mkdtemp(prefix="ctn-", dir=folder))
    files = [folder / f"{number}.dcm" for number in range(len(images))]
    for path, pixels in zip(files, images, strict=True):
        item = image(pixels) if hasattr(pixels, "shape") else pixels
        item.save_as(path, implicit_vr=True, little_endian=True)
    options = ("-c", called_ae, "-f", films, "-i", layout)
    return run(need("print_client"), *options, "127.0.0.1", port, *files)
