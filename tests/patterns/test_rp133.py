"""RP 133, measured from its pixels against Table 1, section 3 and the IHE rendition."""

from typing import NamedTuple

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gsdfdicom import InputError
from gsdfdicom.patterns import draw, pictures
from tests.patterns.measure import box_around, group, runs

PERCENTS = (0, 5, 10, 20, 30, 40, 48, 50, 51, 53, 60, 70, 75, 80, 90, 95, 100)
LEVELS = {
    8: (0, 12, 25, 51, 76, 102, 122, 127, 130, 135, 153, 178, 191, 204, 229, 242, 255),
    12: (0, 204, 409, 819, 1228, 1638, 1965, 2047, 2088, 2170, 2457, 2866, 3071, 3276, 3685, 3890,
         4095),
}  # fmt: skip


class Sizes(NamedTuple):
    pitch: int
    block: int
    patch: int
    bar: tuple
    inset_bar: tuple
    border: int
    border_inset: int


SIZES = {
    # Table 1. It prints 20 for the inset bar's height at 256, where its 4% is 10.
    (256, 256): Sizes(25, 16, 12, (205, 20), (102, 10), 2, 2),
    (320, 320): Sizes(32, 20, 16, (256, 26), (128, 13), 2, 3),
    (512, 512): Sizes(50, 32, 25, (410, 40), (205, 20), 3, 5),
    (1024, 1024): Sizes(102, 64, 51, (820, 82), (410, 41), 5, 10),
    # Section 3, worked out from the height. The bars end one square from each side (3.10).
    (1920, 1080): Sizes(108, 68, 54, (1704, 86), (852, 43), 5, 10),
    (1536, 2048): Sizes(204, 128, 102, (1126, 164), (563, 82), 10, 20),
    (4096, 5120): Sizes(512, 320, 256, (3072, 410), (1536, 205), 26, 51),
    # Narrower than 3:4: as for a height of 1440.
    (1080, 1920): Sizes(144, 90, 72, (792, 115), (396, 58), 7, 14),
}


@pytest.fixture(scope="module", params=[(s, b) for s in SIZES for b in LEVELS], ids=str)
def case(request):
    size, bits = request.param
    pixels = draw("rp133", size=size, bits=bits)
    assert pixels.shape == size[::-1]
    return pixels, SIZES[size], dict(zip(PERCENTS, LEVELS[bits], strict=True))


def cell(pixels, pitch, column, row):
    """A square of the crosshatch, numbered 0 to 9 as in the square format."""
    top, left = (
        pixels.shape[0] // 2 + (row - 5) * pitch,
        pixels.shape[1] // 2 + (column - 5) * pitch,
    )
    return pixels[top : top + pitch, left : left + pitch]


def top_left_group(level):
    return [
        [(d, bar, 0, level[100]) for d in "HV"] + [(d, 2, level[dark], level[light]) for d in "HV"]
        for bar, dark, light in ((1, 50, 51), (2, 48, 51), (3, 48, 53))
    ]


def test_only_the_standards_levels_occur_and_average_half(case):
    pixels, _, level = case
    counts = np.bincount(pixels.ravel())
    assert np.flatnonzero(counts).tolist() == list(level.values())
    assert counts.argmax() == level[50]
    assert pixels.mean() / level[100] == pytest.approx(0.5, abs=0.02)


def test_crosshatch_is_square_and_centred(case):
    pixels, sizes, level = case
    height, width = pixels.shape
    edge = sizes.border_inset + sizes.border
    for turned, length in ((pixels, width), (pixels.T, height)):
        # In the outer margin, where nothing covers the lines.
        margin = next(line for line in turned[: sizes.border_inset] if level[50] in line)
        inside = range(edge, length - edge - 2)
        found = [run for run in runs(margin) if run[0] in inside and run[2] != level[50]]
        starts = [x for x in inside if (x + 1 - length // 2) % sizes.pitch == 0]
        assert found == [(x, 2, level[75]) for x in starts]
        assert len(found) >= 7


def test_border(case):
    pixels, sizes, level = case
    inset, width = sizes.border_inset, sizes.border
    for turned in (np.rot90(pixels, turns) for turns in range(4)):
        assert (turned[inset : inset + width, inset:-inset] == level[75]).all()
        across = turned[:, turned.shape[1] // 2 + 2]
        assert (inset, width, level[75]) in runs(across)


def test_grey_steps_and_small_contrasts(case):
    pixels, sizes, level = case
    pitch = sizes.pitch
    sides = {(2, 6): 0, (2, 5): 10, (2, 4): 20, (2, 3): 30}
    sides |= {(7, 3): 70, (7, 4): 80, (7, 5): 90, (7, 6): 100}
    for place, percent in sides.items():
        assert (cell(pixels, pitch, *place) == level[percent]).all()
    for column, percent in zip(range(3, 7), (40, 50, 50, 60), strict=True):
        square = cell(pixels, pitch, column, 3)
        assert set(np.unique(square)) == {level[percent], level[100]}
        assert (square[pitch * 2 // 5 :] == level[percent]).all()
    for percent in (10, 20, 30, 70, 80, 90):
        assert np.count_nonzero(pixels == level[percent]) == pitch**2
    for column, ground, inset in ((3, 0, 5), (6, 100, 95)):
        square = cell(pixels, pitch, column, 6)
        left, top, *size = box_around(square, pitch // 2, pitch // 2)
        assert size == [sizes.patch] * 2
        assert left == top == pytest.approx((pitch - sizes.patch) / 2, abs=0.5)
        assert np.count_nonzero(square == level[inset]) == sizes.patch**2
        assert np.count_nonzero(square == level[ground]) == pitch**2 - sizes.patch**2


def test_windows(case):
    pixels, sizes, level = case
    height, width = pixels.shape
    for squares, outer, inner in ((-2.5, 95, 5), (2.5, 5, 95)):
        middle = height / 2 + squares * sizes.pitch
        top = int(middle) - sizes.pitch // 2
        for percent, size in ((outer, sizes.bar), (inner, sizes.inset_bar)):
            rows, columns = np.nonzero(pixels[top : top + sizes.pitch] == level[percent])
            assert (np.ptp(columns) + 1, np.ptp(rows) + 1) == size
            assert (columns.min() + columns.max() + 1) / 2 == pytest.approx(width / 2, abs=0.5)
            assert top + (rows.min() + rows.max() + 1) / 2 == pytest.approx(middle, abs=0.5)


def test_five_resolution_groups(case):
    pixels, sizes, level = case
    (height, width), block = pixels.shape, sizes.block
    edge, expected = sizes.border_inset + sizes.border, top_left_group(level)
    for corner in (pixels, pixels[::-1], pixels[:, ::-1], pixels[::-1, ::-1]):
        assert group(corner, edge, edge, block) == expected
    centre = group(pixels, width // 2 - 2 * block, height // 2 - 3 * block // 2, block)
    assert centre == [row[::-1] for row in expected]


def test_each_step_has_its_number_at_full_white(case):
    pixels, sizes, level = case
    height, width = pixels.shape
    for row in range(-2, 2):
        band = pixels[height // 2 + row * sizes.pitch :][: sizes.pitch]
        for side in (
            band[:, : width // 2 - 3 * sizes.pitch],
            band[:, width // 2 + 3 * sizes.pitch :],
        ):
            assert set(np.unique(side)) == {level[50], level[75], level[100]}


@settings(max_examples=40)
@given(st.integers(256, 900), st.integers(256, 900), st.integers(8, 16))
def test_at_any_size_nothing_covers_a_step_or_a_group(width, height, bits):
    pixels = draw("rp133", size=(width, height), bits=bits)
    level = {percent: int((2**bits - 1) * percent / 100) for percent in PERCENTS}
    unit = min(height, width * 4 // 3)
    block, edge = int(unit / 16 + 0.5), unit // 100 + max(int(unit / 200 + 0.5), 2)
    pitch = 50 if unit == 512 else unit // 10
    for percent in (10, 20, 30, 70, 80, 90):
        assert np.count_nonzero(pixels == level[percent]) == pitch**2
    for name in ("rp133", "rp133-cine", "pipeline"):
        pixels = draw(name, size=(width, height), bits=bits)
        for corner in (pixels, pixels[::-1], pixels[:, ::-1], pixels[::-1, ::-1]):
            assert group(corner, edge, edge, block) == top_left_group(level)


def test_inverse_is_symmetrical():
    plain, inverse = (draw("rp133", bits=10, inverse=flag) for flag in (False, True))
    assert (plain + inverse == 1023).all()
    assert pictures("rp133", bits=8, inverse=True)[0].p_values[:3] == (255, 230, 204)


def test_full_bars_change_the_windows_alone():
    plain, full = (draw("rp133", size=(512, 512), bits=8, full_bars=f) for f in (False, True))
    changed = plain != full
    assert np.count_nonzero(changed) == 2 * 410 * 40
    assert set(zip(plain[changed], full[changed], strict=True)) == {(12, 0), (242, 255)}


def test_layout_is_that_of_the_ihe_image(corpus):
    theirs = pydicom.dcmread(corpus / "mesa" / "vlut_01.dcm").pixel_array
    ours = draw("rp133", size=(512, 512), bits=8, full_bars=True)
    # Its pitch is 51 and its border 2, where Table 1 has 50 and 3: compare square by square.
    for row, column in np.ndindex(10, 10):
        in_corner = row in (0, 1, 8, 9) and column not in range(3, 7)
        if not (in_corner or (row in (4, 5) and column in range(3, 7))):
            a, b = cell(theirs, 51, column, row), cell(ours, 50, column, row)
            assert np.median(a) == np.median(b), (column, row)
            if row in (2, 7) or (row == 6 and column in (3, 6)):  # the insets
                assert a[25, 25] == b[25, 25], (column, row)
    for flip in (np.s_[:], np.s_[::-1], np.s_[:, ::-1], np.s_[::-1, ::-1]):
        assert group(ours[flip], 8, 8, 32) == group(theirs[flip], 7, 7, 32)
    assert (ours[8:104, 8:136] == theirs[7:103, 7:135]).all()
    assert group(ours, 192, 208, 32) == group(theirs, 193, 208, 32)


def test_too_small_gives_the_minimum():
    with pytest.raises(InputError, match="rp133 needs at least 256x256 pixels, not 255x400"):
        draw("rp133", size=(255, 400))
