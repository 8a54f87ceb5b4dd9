"""Saving, exporting and loading a calibration."""

import json
import struct
import sys

import numpy as np
import pytest
from PIL import Image, ImageCms

from gsdfdicom import InputError
from gsdfdicom.calibration import Calibration, calibrate, load_calibration, read_curve
from tests.calibration.devices import EVERY, READINGS, ideal, monitor_curve
from tests.support import run

RGB = np.column_stack([EVERY * 7 % 256, EVERY, 0 * EVERY])


@pytest.fixture(params=["greys", "16 bits", "estimate", "given"])
def calibration(request):
    if request.param == "given":
        return Calibration(RGB, ideal(EVERY), ambient_cd_m2=np.float32(0.5))
    options = {
        "greys": {"output_bits": 10},
        "16 bits": {"input_bits": 16, "output_bits": 16},
        "estimate": {"palette": 1786},
    }
    return calibrate(monitor_curve(), ambient=0.3, **options[request.param])


def fractions(calibration):
    lut = calibration.lut if calibration.lut.ndim == 2 else np.c_[(calibration.lut,) * 3]
    return lut / (2**calibration.output_bits - 1)


def test_json_round_trip(tmp_path, calibration):
    calibration.save(tmp_path / "c.json")
    loaded = load_calibration(tmp_path / "c.json")
    for name, value in vars(calibration).items():
        assert np.array_equal(getattr(loaded, name), value), name
    assert loaded.lut.dtype == calibration.lut.dtype


def test_loading_needs_no_scipy_or_plotting(tmp_path):
    Calibration(RGB, ideal(EVERY)).save(tmp_path / "c.json")
    code = "import sys, gsdfdicom; gsdfdicom.load_calibration(sys.argv[1]); print(*sys.modules)"
    modules = set(run(sys.executable, "-c", code, tmp_path / "c.json").stdout.split())
    assert "numpy" in modules and not modules & {"scipy", "matplotlib", "jinja2", "openpyxl"}


def test_csv(tmp_path, calibration):
    calibration.save(tmp_path / "c.csv")
    heading = (tmp_path / "c.csv").read_text().partition("\n")[0]
    assert heading.startswith("p_value,r,g,b," if calibration.lut.ndim == 2 else "p_value,ddl,")
    assert ("estimated" in heading) == calibration.estimated
    rows = np.loadtxt(tmp_path / "c.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows[:, :-1], np.c_[np.arange(len(rows)), calibration.lut])


def test_cal(tmp_path, calibration):
    calibration.save(tmp_path / "c.cal")
    head, data = (tmp_path / "c.cal").read_text().split("BEGIN_DATA\n")
    assert head.startswith("CAL    \n") and f"NUMBER_OF_SETS {len(calibration.lut)}\n" in head
    rows = np.array(data.removesuffix("END_DATA\n").split(), float).reshape(-1, 4)
    assert np.allclose(rows, np.c_[np.linspace(0, 1, len(rows)), fractions(calibration)], atol=1e-8)


def test_icc(tmp_path, calibration):
    calibration.save(tmp_path / "c.ICC")
    content = (tmp_path / "c.ICC").read_bytes()
    assert struct.unpack_from(">I", content) == (len(content),)
    start, size = struct.unpack_from(">II", content, content.index(b"vcgt") + 4)
    assert content[start : start + 18] == b"vcgt" + bytes(8) + b"\0\3\1\0\0\2"
    curves = np.frombuffer(content[start + 18 : start + size], ">u2").reshape(3, 256).T
    expected = fractions(calibration)[:: (len(calibration.lut) - 1) // 255]
    assert np.abs(curves - expected * 65535).max() <= 0.5

    # Little CMS loads it, and a colour-managed program leaves its greys alone.
    profile = ImageCms.getOpenProfile(str(tmp_path / "c.ICC"))
    assert ImageCms.getProfileDescription(profile).startswith("DICOM GSDF")
    ramp = Image.linear_gradient("L").convert("RGB")
    managed = ImageCms.profileToProfile(ramp, ImageCms.createProfile("sRGB"), profile)
    assert managed.tobytes() == ramp.tobytes()


def test_formats_that_do_not_fit_write_nothing(tmp_path):
    printer = calibrate(read_curve(READINGS / "printer-raw.csv"))
    for name, message in (("p.icc", "is for monitors"), ("p.txt", "must end in")):
        with pytest.raises(InputError, match=message):
            printer.save(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a calibration"),
        ({"version": 2}, "format version 2"),
        ({"lut": list(range(255))}, "not shape"),
        ({"lut": list(range(1, 257))}, "from 0 to 255"),
        ({"lut": [0.5] * 256}, "whole numbers"),
        ({"lut": [[1], 2]}, "damaged"),
        ({"luminance_cd_m2": None}, "256 luminances"),
        ({"input_bits": 10}, "input_bits"),
        ({"ambient_cd_m2": "dim"}, "damaged"),
    ],
)
def test_damaged_calibrations(tmp_path, change, message):
    path = tmp_path / "c.json"
    Calibration(EVERY, ideal(EVERY)).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"c.json: .*{message}"):
        load_calibration(path)


def test_readings_are_not_a_calibration():
    with pytest.raises(InputError, match="that `gsdfdicom calibrate` writes"):
        load_calibration(READINGS / "monitor-raw.csv")
