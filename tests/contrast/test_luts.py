"""The rotating LUT, time courses and frames (the report's 2.3 and 2.4)."""

import subprocess
import sys

import numpy as np
import pytest

from gsdfdicom import InputError
from tests.contrast.monitor import calibrated

MODES = ["switched", "single", "combined"]


@pytest.fixture
def monitor():
    return calibrated()[0]


@pytest.fixture
def display():
    return calibrated()[1]


def test_the_two_modes_and_the_switch(display):
    red, green = display.luts(-display.critical_contrast)
    assert set(red) == {display.red_offset}
    assert green.tolist() == [128, *range(255, 0, -1)]
    assert display.mode_at(-display.critical_contrast) == 2
    red, green = display.luts(1.001 * display.critical_contrast)
    assert not green.any() and red[1] < red[0] < red[255]
    assert display.mode_at(1.001 * display.critical_contrast) == 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("asked", [0.005, 0.06, 0.5])
def test_the_lut_rotates_around_the_background(monitor, display, mode, asked):
    luts = np.array(display.luts(asked, mode=mode))
    assert luts.shape == (2, 256) and luts.dtype == np.uint8
    assert np.array_equal(luts[:, 0], luts[:, 128])
    reverse = np.array(display.luts(-asked, mode=mode))
    assert np.array_equal(reverse[:, 0], luts[:, 0])
    assert np.array_equal(reverse[:, 1:], luts[:, :0:-1])
    shown = monitor.luminance(*luts)
    linear = shown[0] * (1 + asked * np.linspace(-1, 1, 255))
    assert shown[1:] == pytest.approx(
        linear, abs=(0.001 if mode == "combined" else 0.015) * shown[0]
    )
    assert len(set(monitor.luminance(*display.luts(0, mode=mode)))) == 1


def test_changing_a_lut_does_not_change_the_next(display):
    for mode in MODES:
        before = np.array(display.luts(0.2, mode=mode))
        for lut in display.luts(0.2, mode=mode):
            lut[:] = 0
        assert np.array_equal(display.luts(0.2, mode=mode), before)


@pytest.mark.parametrize("asked", [1.0, -1.0, 5])
def test_too_much_contrast_states_the_maximum(display, asked):
    # (86.78 - 0.1) / (86.78 + 0.1), where 86.78 = 0.1 + 99.9 * (15 / 16) ** 2.2
    for call in (display.luts, display.available_levels, lambda c: display.time_course(c, [0, 1])):
        with pytest.raises(InputError, match=r"maximum of 0\.9976 \(99\.76%\)"):
            call(asked)
    assert display.luts(0.9976)[0][255] == 255


def test_a_time_course_has_the_contrast_of_each_frame(monitor, display):
    profile = np.exp(-(np.linspace(-2, 2, 67) ** 2)) * np.where(np.arange(67) % 2, 1, -1)
    red, green = display.time_course(0.3, profile)
    assert red.shape == green.shape == (67, 256)
    shown = [monitor.contrast(luts) for luts in zip(red, green, strict=True)]
    assert shown == pytest.approx(0.3 * profile, rel=0.1)
    assert green[0].any() and not green[33].any()  # it passes the switch
    red, green = display.time_course(0.3, profile, mode="combined")
    assert len(set(monitor.luminance(red[:, 0], green[:, 0]))) == 1


def test_frames_show_a_grating_through_the_mixer(monitor, display):
    grating = np.tile(np.sin(np.arange(64) * np.pi / 16), (5, 1))
    frames = list(display.frames(grating, 0.01, [1, 0, -0.5], mode="combined"))
    assert len(frames) == 3
    for frame, asked in zip(frames, [0.01, 0, -0.005], strict=True):
        assert frame.shape == (5, 64, 3) and frame.dtype == np.uint8 and not frame[..., 2].any()
        shown = monitor.luminance(frame[..., 0], frame[..., 1])
        assert shown / shown[0, 0] - 1 == pytest.approx(asked * grating, abs=0.0005)


def test_whole_pixel_values_index_the_luts(display):
    (frame,) = display.frames([[0, 1, 128, 255]], display.critical_contrast)
    assert frame[0, :, 1].tolist() == [128, 1, 128, 255]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.luts(np.nan), "contrast must be a number"),
        (lambda d: d.luts("5%"), "contrast must be a number"),
        (lambda d: d.luts(0.1, mode="both"), "mode must be one of"),
        (lambda d: d.time_course(0.1, []), "one for each frame"),
        (lambda d: d.time_course(0.1, [0, np.nan]), "profile must be"),
        (lambda d: d.frames([[0.0, 128.0]], 0.1), "from -1 to 1"),
        (lambda d: d.frames([[0, 256]], 0.1), "from 0 to 255, not 256"),
        (lambda d: d.frames([[0, -1]], 0.1), "from 0 to 255, not -1"),
        (lambda d: d.frames([0.0, 1.0], 0.1), "2-D"),
        (lambda d: d.frames([[1], [1, 2]], 0.1), "stimulus must be"),
        (lambda d: d.luminance(-1, 0), "red must be"),
    ],
)
def test_bad_arguments(display, call, message):
    with pytest.raises(InputError, match=message):
        call(display)


def test_importing_loads_no_heavy_library():
    code = "import sys; from gsdfdicom import contrast; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded and not {"scipy", "matplotlib", "tkinter"} & set(loaded)
