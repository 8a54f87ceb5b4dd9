"""Delivered contrast on simulated monitors."""

import numpy as np
import pytest
from scipy.signal import savgol_filter

from tests.contrast.monitor import Monitor, calibrated
from tests.support import standard

GAMMAS = [1.8, 1.9, 2.0, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7, 2.8]


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("gamma", GAMMAS)
def test_contrast_is_delivered_from_half_a_percent_up(gamma, noise):
    monitor, display = calibrated(gamma=gamma, noise=noise)
    assert monitor.worst_error(display, 0.005, "switched") < 0.10
    assert monitor.worst_error(display, 0.005, "combined") < 0.10
    assert monitor.worst_error(display, 0.05, "combined") < 0.01
    assert monitor.shift_at_switch(display) < 0.015


@pytest.mark.parametrize("gamma", GAMMAS)
def test_one_channel_alone_fails_at_half_a_percent(gamma):
    monitor, display = calibrated(gamma=gamma, noise=0)
    red, green = display.luts(0.005, mode="single")
    assert not green.any()
    assert len(set(red)) <= 2  # a square wave at best
    assert len(set(display.luts(0.005)[1])) >= 11
    assert monitor.worst_error(display, 0.005, "single") > 0.15


def test_one_channel_misses_half_a_percent_by_more_than_the_limit():
    monitor, display = calibrated()
    assert abs(monitor.contrast(display.luts(0.005, mode="single")) / 0.005 - 1) > 0.10


@pytest.mark.parametrize(
    ("properties", "options"),
    [
        ({}, {"offset_procedure": "exact", "critical_procedure": "A"}),
        ({"gamma": 2.8}, {"offset_procedure": "exact"}),
        ({}, {"linearize_green": True}),
        ({}, {"levels": 18}),
        ({"black": 0.0}, {}),
        ({"black": 20.0}, {}),
        ({"gamma": 2.0, "cutoff": 0.1}, {}),
        ({"gamma": 1.0}, {}),
        ({"gamma": 2.0, "cutoff": 0.1}, {"levels": 9}),
    ],
)
def test_other_procedures_and_monitors(properties, options):
    monitor = Monitor(**properties)
    display = monitor.calibrate(**options)
    assert monitor.worst_error(display, 0.005, "switched") < 0.10
    assert monitor.worst_error(display, 0.05, "combined") < 0.01
    assert monitor.shift_at_switch(display) < 0.015


@pytest.mark.parametrize("gamma", [1.8, 2.3, 2.8])
def test_a_meter_with_one_percent_of_noise_is_enough_for_the_two_modes(gamma):
    monitor, display = calibrated(gamma=gamma, noise=0.01)
    assert monitor.worst_error(display, 0.005, "switched") < 0.10
    assert monitor.shift_at_switch(display) < 0.015


@pytest.mark.parametrize("f", [1 / 64, 1 / 32, 0.07, 1 / 8, 1 / 4, 1 / 2, 0.75])
def test_any_attenuation(f):
    monitor, display = calibrated(f=f)
    assert display.f == pytest.approx(f, rel=0.001)
    assert monitor.shift_at_switch(display) < 0.015
    # Green's step near the background, of which rounding costs at most half.
    greens = monitor.luminance(display.red_offset, np.arange(256))
    step = np.diff(greens)[np.searchsorted(greens, display.background_cd_m2)]
    step /= display.background_cd_m2
    for asked in np.linspace(0.1, 0.5, 20) * display.switch_contrast:
        for mode in ("switched", "combined"):
            assert abs(monitor.contrast(display.luts(asked, mode=mode)) - asked) < 0.7 * step


@pytest.mark.parametrize("asked", [0.003, 0.05, 0.11, 0.4, 0.99])
def test_combined_mode_is_as_near_as_the_best_of_all_pairs(asked):
    monitor, display = calibrated()
    every = np.unique(monitor.luminance(*np.mgrid[:256, :256]))
    shown = monitor.luminance(*display.luts(asked, mode="combined"))
    wanted = shown[0] * (1 + asked * np.linspace(-1, 1, 255))
    best = np.abs(every[:, None] - wanted).min(axis=0)
    assert np.abs(shown[1:] - wanted) == pytest.approx(best, abs=1e-4)


def test_combined_mode_closes_the_gap_at_the_switch():
    monitor, display = calibrated()
    above = 1.01 * display.critical_contrast
    switched, combined = (
        len(set(monitor.luminance(*display.luts(above, mode=mode))))
        for mode in ("switched", "combined")
    )
    assert switched < 22 and combined > 245
    assert display.available_levels(above, mode="combined") == combined


@pytest.mark.parametrize("f", [1 / 16, 0.07])
def test_combined_mode_never_runs_backwards_though_f_is_misjudged(f):
    monitor, display = calibrated(f=f, noise=0.003)
    assert display.f != pytest.approx(f, rel=1e-5)
    for asked in (0.02, 0.12, 0.3, 0.99):
        assert np.all(np.diff(monitor.luminance(*display.luts(asked, mode="combined"))[1:]) >= 0)


def test_the_crt_of_ps3_14_behind_a_mixer():
    """Table D.1-1 is no power function. Its ripple is smoothed, since that is the converter's."""
    levels, cd_m2 = standard.table("D.1-1")
    tube = np.maximum.accumulate(savgol_filter(cd_m2, 41, 3))
    monitor = Monitor()
    monitor.luminance = lambda r, g: np.interp(15 / 16 * np.asarray(r) + g / 16, levels, tube)
    display = monitor.calibrate()
    # Rounding to 5.5 green steps costs 9%, and this tube is not quite straight across green.
    assert monitor.worst_error(display, 0.005, "switched") < 0.11
    assert monitor.worst_error(display, 0.05, "combined") < 0.01
    assert monitor.shift_at_switch(display) < 0.015


def test_a_red_converter_with_uneven_steps():
    monitor = Monitor(noise=0.0002)
    even, error = monitor.luminance, np.random.default_rng(2).uniform(-0.3, 0.3, 256)
    monitor.luminance = lambda red, green: even(red + error[red], green)
    display = monitor.calibrate()
    assert monitor.worst_error(display, 0.05, "combined") < 0.01
    shown = monitor.luminance(*display.luts(0.5, mode="combined"))
    linear = shown[0] * (1 + np.linspace(-0.5, 0.5, 255))
    assert shown[1:] == pytest.approx(linear, abs=0.0012 * shown[0])  # 0.3 of a step is 0.0035
