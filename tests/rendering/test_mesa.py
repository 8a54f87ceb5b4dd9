"""The IHE/MESA Consistent Presentation of Images cases."""

import numpy as np
import pytest
from pydicom import dcmread
from scipy import ndimage

from gsdfdicom.rendering import Renderer

INSIDE = np.s_[1:-1, 1:-1]
WITHIN_TWO = {"vlut_03", "vlut_p03", "vlut_p11", "xlut_01"}
RESAMPLED = {"disa_p03": (512, 512), "disa_p04": (1536, 1536), "disa_p05": (1024, 1024)}
SHUTTERS = ["dish_p01", "dish_p03", "dish_p05", "dish_p09"]
OTHERS = {*RESAMPLED, *SHUTTERS, "dish_p07", "xlut_p03", "ovly_p01", "vlut_11"}


@pytest.fixture(scope="module")
def mesa(corpus):
    return corpus / "mesa"


def view(mesa, case):
    state = mesa / f"{case}.pre"
    return Renderer(mesa / f"{case}.dcm", state if state.exists() else None)


def stored(path):
    return dcmread(path).pixel_array.astype(int)


def test_the_cases_that_show_the_smpte_pattern(mesa):
    pattern = stored(mesa / "vlut_01.dcm")
    cases = {path.stem for path in mesa.glob("*.dcm")} - OTHERS
    assert len(cases) == 41
    for case in sorted(cases):
        error = np.abs(view(mesa, case).render() - pattern)[INSIDE].max()
        assert error <= (2 if case in WITHIN_TWO else 1), case


@pytest.mark.parametrize("case", RESAMPLED)
def test_size_modes_give_the_square_pattern(mesa, case):
    assert view(mesa, case).render().shape == RESAMPLED[case]
    pattern = stored(mesa / "vlut_01.dcm")
    error = np.abs(view(mesa, case).render(size=(512, 600)) - pattern)
    flat = ndimage.maximum_filter(pattern, 5) == ndimage.minimum_filter(pattern, 5)
    assert flat.mean() > 0.5
    assert error[flat].max() <= 2


def test_true_size_is_200_mm(mesa):
    true_size = view(mesa, "disa_p04")
    assert np.multiply(true_size.pixel_spacing_mm(), 1536) == pytest.approx([200, 200], abs=0.01)
    assert true_size.render(pitch_mm=0.25).shape == (800, 800)


@pytest.mark.parametrize("case", ["dish_p07", "xlut_p03"])
def test_expected_pictures(mesa, case):
    assert np.array_equal(view(mesa, case).render()[:-1], stored(mesa / f"{case}.res")[:-1])


@pytest.mark.parametrize("case", SHUTTERS)
def test_geometric_shutters(mesa, case):
    """The images have their shapes only to within 2 pixels; the results move the text."""
    result, expected = view(mesa, case).render(), stored(mesa / f"{case}.res")
    source = stored(mesa / f"{case}.dcm")
    text, their_text = np.s_[222:290, 236:276], np.s_[208:276, 228:268]
    assert np.array_equal(result[text], source[text])
    assert result[text].sum() == pytest.approx(expected[their_text].sum(), rel=0.02)
    result[text] = expected[their_text] = 0
    regions = ndimage.label(source == 0)[0]
    shape = ndimage.binary_fill_holes(regions == regions[200, 256])
    rim = ndimage.binary_dilation(shape, np.ones((5, 5))) & ~shape
    assert np.array_equal(result[:-1][~rim[:-1]], expected[:-1][~rim[:-1]])


def test_six_overlays(mesa):
    """The expected picture has smoothed text, which one-bit overlays can only threshold."""
    result, expected = view(mesa, "ovly_p01").render(), stored(mesa / "ovly_p01.res")
    assert np.array_equal(result[:-1] >= 128, expected[:-1] >= 128)


def test_nine_windows(mesa):
    ramps, pixels = view(mesa, "vlut_11"), stored(mesa / "vlut_11.dcm")
    centers, widths = (
        [128, 128, 128, 64, 128, 32, 218, 48, 128],
        [256, 1, 16, 16, 32, 64, 96, 96, 128],
    )
    assert len(ramps.vois()) == 9
    for position, (c, w) in enumerate(zip(centers, widths, strict=True)):
        expected = np.interp(pixels, [c - w / 2, c + w / 2 - 1 + 1e-9], [0, 255])
        assert np.abs(ramps.render(voi=position) - expected).max() <= 0.501
