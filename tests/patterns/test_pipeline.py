"""The pipeline check: alike through DCMTK, and unlike wherever a stage is left out."""

import numpy as np
import pytest
from pydicom import dcmread

from gsdfdicom.patterns import Study, draw
from tests.patterns.measure import dcmtk_picture

PICTURE = np.s_[:470]  # all above the label
STATES = (10, 11, 12)


@pytest.fixture(scope="module", params=[8, 16])
def study(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    Study("pipeline", bits=request.param).write(folder)
    expected = draw("rp133", size=(512, 512), bits=request.param) / (2**request.param - 1) * 255
    return folder, np.rint(expected[PICTURE])


def shown(path, tmp_path):
    voi = ["+Wl", 1] if "VOILUTSequence" in (data := dcmread(path)) else ["+Wi", 1]
    voi = voi if "WindowCenter" in data or "VOILUTSequence" in data else ["+Wm"]
    return dcmtk_picture("dcm2pnm", *voi, path, out=tmp_path / "out.pgm")[PICTURE]


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5, 6, 7, 8, *STATES])
def test_dcmtk_shows_them_alike(study, tmp_path, number):
    folder, expected = study
    image = folder / "PIPELINE" / f"IM{number:04}"
    if number in STATES:
        state = folder / "STATES" / image.name
        (series,) = dcmread(state).ReferencedSeriesSequence
        target = dcmread(image)
        assert series.SeriesInstanceUID == target.SeriesInstanceUID
        assert series.ReferencedImageSequence[0].ReferencedSOPInstanceUID == target.SOPInstanceUID
        picture = dcmtk_picture("dcmp2pgm", "-p", state, image, out=tmp_path / "out.pgm")[PICTURE]
    else:
        picture = shown(image, tmp_path)
    assert np.abs(picture - expected).max() <= 1


def test_linear_exact_by_its_formula(study):
    """DCMTK 3.6.7 takes it for LINEAR, so this one goes by PS3.3 C.11.2.1.3.2."""
    folder, expected = study
    data = dcmread(folder / "PIPELINE" / "IM0009")
    assert data.VOILUTFunction == "LINEAR_EXACT"
    x = data.pixel_array * float(data.RescaleSlope) + float(data.RescaleIntercept)
    y = np.clip((x - float(data.WindowCenter)) / float(data.WindowWidth) + 0.5, 0, 1)
    assert np.abs(y[PICTURE] * 255 - expected).max() <= 0.6


@pytest.mark.parametrize(
    ("number", "fault"),
    [
        (2, {"WindowCenter": None, "WindowWidth": None}),
        (3, {"PhotometricInterpretation": "MONOCHROME2"}),
        (4, {"PresentationLUTShape": "IDENTITY"}),
        (5, {"RescaleSlope": None, "RescaleIntercept": None}),
        (5, {"PixelRepresentation": 0}),
        (6, {"ModalityLUTSequence": None}),
        (7, {"VOILUTSequence": None}),
        (8, {"VOILUTFunction": None}),
        (9, {"VOILUTFunction": None}),
        *((number, {}) for number in STATES),
    ],
    ids=str,
)
def test_a_faulty_stage_stands_out(study, tmp_path, number, fault):
    folder, expected = study
    data = dcmread(folder / "PIPELINE" / f"IM{number:04}")
    for keyword, value in fault.items():
        delattr(data, keyword) if value is None else setattr(data, keyword, value)
    data.save_as(tmp_path / "faulty.dcm")
    assert np.abs(shown(tmp_path / "faulty.dcm", tmp_path) - expected).max() > 25


def test_each_has_its_own_label():
    assert len({draw("pipeline", n)[470:].tobytes() for n in range(12)}) == 12
