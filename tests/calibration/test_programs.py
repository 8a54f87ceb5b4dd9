"""The files of DCMTK, pacsDisplay and Argyll, and what those programs make of them."""

import re
from pathlib import Path

import numpy as np
import pytest

from gsdfdicom import InputError
from gsdfdicom.calibration import Curve, calibrate, check, parse_curve, read_curve
from gsdfdicom.calibration.palette import near_greys
from tests.calibration.devices import EIGHTEEN, READINGS, lum, monitor, warned
from tests.support import need, run, standard, unavailable

pytestmark = pytest.mark.filterwarnings("ignore::gsdfdicom.GsdfWarning")
MONITORS = ["DELL_1900FP_AAJN", "DELL_2007FP_C953667D35YL", "EA234WMi_35101882TW"]


@pytest.mark.parametrize("ending", [".csv", "-column.txt", ".lut", "-uLR.txt", ".ti3"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_format_gives_the_same_lut(tmp_path, ending, encoding):
    path = tmp_path / "readings"
    path.write_text((READINGS / f"monitor-raw{ending}").read_text(), encoding, newline="\r\n")
    expected = Curve(EIGHTEEN, [float(f"{value:.4g}") for value in monitor(EIGHTEEN)])
    curve = read_curve(path)
    assert curve.values == pytest.approx(expected.values, rel=1e-6)
    assert np.array_equal(calibrate(curve, ambient=0.2).lut, calibrate(expected, ambient=0.2).lut)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        (".lut", "60 13.7", "60", "line 9: '22.09' is not a level; is a value missing"),
        (".lut", "255 320", "255", "line 21: '255' has no value"),
        (".lut", "max 255", "max 240", "line 21: level 255 is outside 0 to 240"),
        (".lut", "amb 0.2", "amb -1", "line 3: amb cannot be negative"),
        ("-uLR.txt", "#3c3c3c", "#3c3c", "line 11: expected an index"),
        (".ti3", "END_DATA\n", "", "ends before END_DATA"),
        (".ti3", "SETS 18", "SETS 19", "18 rows follow"),
        (".ti3", "LUMINANCE_XYZ_CDM2", "OTHER", "only relative"),
        (".ti3", "CTI3", "CAL", "holds a LUT"),
    ],
)
def test_damage_is_named(ending, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_curve((READINGS / f"monitor-raw{ending}").read_text().replace(old, new))


@pytest.mark.parametrize(("device", "flag"), [("monitor", "+Im"), ("printer", "+Ip")])
def test_dcmtk_finds_the_same_jnd_range(tmp_path, device, flag):
    program = need("dcmdspfn")
    sample = next(Path(program).parents[1].glob(f"share/*dcmtk*/{device}.lut"), None)
    if sample is None:
        unavailable(f"DCMTK's {device}.lut is not installed")
    run(program, flag, sample, "+Og", tmp_path / "out.txt")
    printed = re.search(r"JND index range : (\S+) - (\S+)", (tmp_path / "out.txt").read_text())
    ends = calibrate(read_curve(sample)).luminance_cd_m2[[0, -1]]
    # DCMTK uses equation 7-2, which is up to 0.09 JND off the inverse of 7-1.
    assert standard.jnd_index(ends) == pytest.approx(list(map(float, printed.groups())), abs=0.05)


def pacsdisplay(corpus, name):
    """The path of a monitor's readings; a meter that replays them; and pacsDisplay's result."""
    path = corpus / "monitors" / f"uLR_{name}.txt"
    rows = re.findall(r"(?m)^ *\d+ +(\S+) +#(\w{6})", path.read_text())
    readings = {tuple(bytes.fromhex(colour)): float(value) for value, colour in rows}

    def shown(lut):
        return np.array([readings[tuple(map(int, rgb))] for rgb in lut]) + 0.1

    (lut_path,) = (corpus / "monitors").glob(f"LUT_{name}_0.10_*")
    theirs = shown(re.findall(r"(?m)^ *\d+: +(\d+) +(\d+) +(\d+)", lut_path.read_text()))
    same_range = {"ambient": 0.1, "lmax": theirs[-1] - 0.1, "ratio": theirs[-1] / theirs[0]}
    return path, shown, theirs, same_range


@pytest.mark.parametrize("name", MONITORS)
def test_a_measured_palette_is_no_worse_than_pacsdisplays(corpus, name):
    path, shown, theirs, same_range = pacsdisplay(corpus, name)
    calibration = calibrate(read_curve(path), **same_range)
    ours = shown(calibration.lut)
    assert ours[[0, -1]] == pytest.approx(theirs[[0, -1]])
    assert lum(ours) <= lum(theirs)
    assert np.all(np.diff(ours) > 0)
    assert calibration.luminance_cd_m2 == pytest.approx(ours)
    assert not calibration.estimated


@pytest.mark.parametrize("name", MONITORS)
def test_an_estimated_palette_holds_on_the_real_monitor(corpus, name):
    path, shown, _, same_range = pacsdisplay(corpus, name)
    curve = read_curve(path)
    greys = Curve(curve.levels, curve.values)
    calibration = calibrate(greys, palette=1786, **same_range)
    assert calibration.estimated
    assert lum(shown(calibration.lut)) < 0.34
    assert lum(shown(np.c_[(calibrate(greys, **same_range).lut,) * 3])) > 0.65


def test_our_palette_is_the_one_that_pacsdisplay_measures(corpus):
    text = (corpus / "monitors" / f"uLR_{MONITORS[2]}.txt").read_text()
    colours = re.findall(r"(?m)^ *\d+ +\S+ +#(\w{6})", text)
    assert [list(bytes.fromhex(colour)) for colour in colours] == near_greys(1786).tolist()


def test_the_primaries_give_the_weights_that_pacsdisplay_notes(corpus):
    curve = read_curve(corpus / "monitors" / f"uLR_{MONITORS[1]}.txt")
    assert curve.channel_weights == pytest.approx((0.225, 0.683, 0.092), abs=0.002)


def test_a_real_monitor_fails_raw_and_passes_calibrated(corpus):
    (calibrated,) = (corpus / "monitors").glob("cLR_*")
    assert check(read_curve(calibrated), ambient=0.1).passed
    assert not check(read_curve(corpus / "monitors" / f"uLR_{MONITORS[1]}.txt"), ambient=0.1).passed
    with warned() as messages:
        calibrate(read_curve(calibrated))
    assert any("measured through a LUT" in message for message in messages)


def test_a_ti3_warns_of_the_lut_it_was_measured_through(corpus):
    with warned() as messages:
        curve = read_curve(corpus / "monitors" / "UP2516D.ti3")
    assert "measured through the video LUT" in messages[0]
    assert curve.values[[0, -1]] == pytest.approx([0.159232 * 1.15023, 115.03], rel=1e-3)

    linear = "CAL\nBEGIN_DATA_FORMAT\nRGB_I RGB_R RGB_G RGB_B\nEND_DATA_FORMAT\n"
    linear += "BEGIN_DATA\n0 0 0 0\n0.5 0.5 0.5 0.5\n1 1 1 1\nEND_DATA\n"
    assert not parse_curve((READINGS / "monitor-raw.ti3").read_text() + linear).notes
