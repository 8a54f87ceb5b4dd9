"""The manual's example of an output, built and installed as a package of its own."""

import os
import re
import sys
import zipfile

import numpy as np
from PIL import Image

from tests.scp.outputs.printing import RAMP, wait_for_status
from tests.support import ROOT, run, standard, wait_for
from tests.support.scu import Scu
from tests.support.server import FILM, ServerProcess


def test_the_manuals_example_installs_and_prints(tmp_path):
    manual = (ROOT / "docs" / "outputs.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", manual, re.MULTILINE | re.DOTALL))
    assert set(files) == {"pyproject.toml", "gsdfdicom_zip.py"}
    (source := tmp_path / "source").mkdir()
    for name, text in files.items():
        (source / name).write_text(text, encoding="utf-8")
    offline = "--no-index", "--no-build-isolation", "--no-deps", "--no-cache-dir"
    result = run(sys.executable, "-m", "pip", "install", *offline, "-t", tmp_path / "site", source)
    assert result.returncode == 0, result.stderr

    printer = FILM | {"outputs": [{"type": "zip", "path": "archives"}]}
    server = ServerProcess(tmp_path / "server", {"FILM": printer})
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
    server.popen_options = {"env": os.environ | {"PYTHONPATH": path}}
    archives = server.folder / "archives"
    with server:
        with Scu(server.port) as client:
            client.print_film([RAMP], FilmSizeID="8INX10IN").ok()
        wait_for_status(server, "NO RECEIVE MGZ")
        archives.mkdir()
        (archive,) = wait_for(lambda: list(archives.glob("*.zip")), "the archive")
    with zipfile.ZipFile(archive) as opened, Image.open(opened.open("film-1.tiff")) as film:
        assert np.abs(np.asarray(film) / 1000 - standard.density(RAMP / 4095)).max() < 0.002
