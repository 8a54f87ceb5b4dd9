import os
import stat

import numpy as np
import pydicom
import pytest
from PIL import Image

from tests.support import need, run, standard
from tests.support.scu import FILM_SESSION, Scu, dataset
from tests.support.server import FILM, Server

SUFFIXES = ("pdf", "png", "dcm", "density.tiff")
NOISE = np.random.default_rng(2).integers(0, 4096, (500, 400), dtype=np.uint16)


def folder_printer(**keys):
    return {"FILM": FILM | {"outputs": [{"type": "folder", "path": "data/films"} | keys]}}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("folder")) as server, Scu(server.port) as scu:
        label = dataset(NumberOfCopies=3, FilmSessionLabel="../../a\\b", MediumType="BLUE")
        session = scu.create(FILM_SESSION, label).ok().uid
        scu.fill_film(session, [NOISE], FilmSizeID="8INX10IN", MinDensity=0, MaxDensity=255)
        scu.fill_film(session, [NOISE], FilmSizeID="A4", FilmOrientation="LANDSCAPE")
        scu.action(FILM_SESSION, session).ok()
        return server.next_job()


def test_the_folder_holds_each_film_in_each_format_and_nothing_else(job):
    films = [f"film-00{number}.{suffix}" for number in (1, 2) for suffix in SUFFIXES]
    assert sorted(os.listdir(job.folder)) == sorted([*films, "job.json"])
    assert job.record["files"] == films
    written = {name: (job.folder / name).stat().st_mtime_ns for name in os.listdir(job.folder)}
    assert written["job.json"] == max(written.values())


def test_the_record_has_the_caller_the_values_in_force_and_each_substitution(job):
    record, film = job.record, job.record["films"][0]
    assert record["caller"] == {
        "calling_ae": "TESTSCU",
        "called_ae": "FILM",
        "address": "127.0.0.1",
    }
    assert (record["id"], record["copies"], record["label"]) == (job.id, 3, "../../a\\b")
    assert [film[key] for key in ("dmin", "dmax", "l0", "la")] == [0.2, 2.55, 2000, 10]
    made = [(s["attribute"], s["film"], s["requested"], s["used"]) for s in record["substitutions"]]
    assert made == [
        ("MediumType", None, "BLUE", "BLUE FILM"),
        ("MinDensity", 1, "0", "20"),
        ("RequestedDecimateCropBehavior", 2, "400x500 pixels", "330x413 pixels"),
    ]


def test_the_density_and_dicom_films_hold_each_pixel(job):
    expected = standard.density(NOISE / 4095, 0.2, 2.55)
    assert np.abs(job.density() - expected).max() <= 0.002
    film = pydicom.dcmread(job.file("dcm"))
    assert np.array_equal(np.rint(film.pixel_array / 65535 * 4095), NOISE)
    assert film.PresentationLUTShape == "IDENTITY"


def test_dciodvfy_finds_no_error(job):
    report = run(need("dciodvfy"), job.file("dcm")).stderr
    assert "SCImage" in report
    assert "Error" not in report


def test_the_pdf_has_the_true_size_and_the_pixels_of_the_png(job, tmp_path):
    assert "576 x 720 pts" in run(need("pdfinfo"), job.file("pdf")).stdout
    assert "841.89 x 595.276 pts" in run(need("pdfinfo"), job.file("pdf", 2)).stdout
    run(need("pdfimages"), "-png", job.file("pdf"), tmp_path / "image")
    with Image.open(tmp_path / "image-000.png") as image:
        assert np.array_equal(np.asarray(image), job.pixels("png"))


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX's")
@pytest.mark.parametrize(
    ("keys", "folder_mode", "file_mode"),
    [
        ({}, 0o700, 0o600),
        ({"readable_by": "group"}, 0o750, 0o640),
        ({"readable_by": "all"}, 0o755, 0o644),
    ],
)
def test_who_may_read_the_chosen_formats(tmp_path, keys, folder_mode, file_mode):
    umask = os.umask(0o077 if keys else 0)
    try:
        with Server(tmp_path, folder_printer(formats=["png"], **keys)) as server:
            with Scu(server.port) as scu:
                scu.print_film([NOISE]).ok()
            job = server.next_job()
    finally:
        os.umask(umask)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in server.films.rglob("*")}
    assert modes == {job.id: folder_mode, "film-001.png": file_mode, "job.json": file_mode}
