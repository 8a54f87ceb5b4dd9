"""The patterns of PS3.14 Annex D."""

import numpy as np
import pytest

from gsdfdicom import InputError
from gsdfdicom.patterns import draw, pictures
from tests.patterns.measure import box_around, runs
from tests.support import standard

D_2_4 = [0, 8, 16, 25, 33, 41, 49, 58, 66, 74, 82, 90, 99, 107, 115, 123, 132, 140, 148, 156, 165]
D_2_4 += [173, 181, 189, 197, 206, 214, 222, 230, 239, 247, 255]


def bars(name, **options):
    (picture,) = pictures(name, **options)
    pixels = picture.draw()
    clear = pixels[:, pixels.shape[1] // 10 :]
    assert (clear == clear[:, :1]).all()
    _, heights, levels = zip(*runs(clear[:, 0]), strict=True)
    assert max(heights) - min(heights) <= 1
    assert picture.p_values == levels
    return list(levels)


def test_the_bars_are_those_that_d_2_4_lists():
    assert bars("d2-bars", bits=8) == D_2_4


@pytest.mark.parametrize(("steps", "bits"), [(2, 8), (3, 8), (256, 8), (32, 12), (21, 16)])
def test_bars_follow_equation_d_2_1(steps, bits):
    expected = [int((2**bits - 1) * i / (steps - 1) + 0.5) for i in range(steps)]
    assert bars("d2-bars", steps=steps, bits=bits, size=(700, 1001)) == expected


def test_the_tablet_has_the_levels_of_d_3_1():
    expected = [*range(4, 253, 4), 255]
    assert bars("d3-tablet") == expected
    assert bars("d3-tablet", bits=16, size=(64, 64)) == [257 * level for level in expected]


def test_labels_can_be_left_out():
    assert np.ptp(draw("d2-bars"), axis=1).any()
    assert not np.ptp(draw("d2-bars", labels=False), axis=1).any()
    assert len(np.unique(draw("d1-field", 5))) == 3
    assert len(np.unique(draw("d1-field", 5, labels=False))) == 2


def test_the_field_of_the_standards_example():
    pixels = draw("d1-field", -1, size=(2048, 2560))
    assert box_around(pixels, 1024, 1280) == (662, 918, 724, 724)


def test_the_field_runs_through_its_levels_on_one_surround():
    found = pictures("d1-field", size=(64, 64), steps=256, labels=False)
    assert [p.draw()[32, 32] for p in found] == [p.p_values[0] for p in found] == list(range(256))
    assert len({p.draw()[0, 0] for p in found}) == 1
    assert len(pictures("d1-field")) == 64


@pytest.mark.parametrize("asked", [None, (0.305, 84.34), (2, 1000)])
def test_the_surround_gives_a_fifth_of_the_highest_luminance(asked):
    low, high = asked or (1, 350)
    p = draw("d1-field", bits=12, luminance_cd_m2=asked)[-1, 0] / 4095
    jnd = (1 - p) * standard.jnd_index(low) + p * standard.jnd_index(high)
    assert standard.luminance(jnd) == pytest.approx(high / 5, rel=1e-3)


def test_a_measured_surround():
    assert draw("d1-field", surround_percent=40)[-1, 0] == 102


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("d2-bars", {"steps": 257, "bits": 8}, "at most 256 steps at 8 bits"),
        ("d2-bars", {"steps": 200, "size": (100, 100)}, "height of at least 200 pixels"),
        ("d2-bars", {"steps": 1}, "steps must be a whole number from 2"),
        ("d1-field", {"size": (2000, 100)}, "short side of at least 356 pixels"),
        ("d1-field", {"luminance_cd_m2": (100, 200)}, "cannot show 20%"),
        ("d1-field", {"luminance_cd_m2": (0, 200)}, "outside the GSDF"),
        ("d1-field", {"surround_percent": float("nan")}, "from 0 to 100"),
        ("d3-tablet", {"index": 1}, "pictures 0 to 0"),
        ("d3-tablet", {"size": 512}, "width, height"),
        ("d3-tablet", {"size": (512.5, 512)}, "width must be a whole number"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(InputError, match=message):
        draw(name, **options)
