"""Chapter 3 of the report, step by step, and the calibration file."""

import json
import warnings

import numpy as np
import pytest

from gsdfdicom import GsdfWarning, InputError, contrast, load_calibration, patterns, render
from tests.contrast.monitor import Monitor, calibrated
from tests.support import standard

LEVELS = np.arange(256)


def test_background_available_contrast_and_correction_table():
    monitor, display = calibrated()
    gamma = monitor.luminance(LEVELS, 0)
    low, high = gamma[[0, 255]]
    assert display.background_cd_m2 == pytest.approx((high + low) / 2, rel=1e-6)
    assert display.max_contrast == pytest.approx((high - low) / (high + low), rel=1e-6)
    wanted = [(high + low) / 2, *np.linspace(low, high, 255)]
    table = [np.abs(gamma - luminance).argmin() for luminance in wanted]
    assert display.correction_table.tolist() == table
    assert display.usable_levels == len(set(table[1:]))


def test_a_linear_monitor_has_every_level_and_a_critical_contrast_of_about_f():
    _, display = calibrated(gamma=1.0, black=0.0)
    assert display.usable_levels == 255
    assert display.critical_contrast == pytest.approx(1 / 15, rel=0.005)  # f / (1 - f)


def test_a_monitor_like_the_reports_has_its_figures():
    """Chapter 4 gives 9.2%, 99.8% and 190, and 3.4.4 gives 13 and 255 levels."""
    _, display = calibrated(gamma=1.97, black=0.088)
    assert display.critical_contrast == pytest.approx(0.092, abs=0.002)
    assert display.max_contrast == pytest.approx(0.998, abs=0.0001)
    assert display.usable_levels == pytest.approx(190, abs=4)
    assert display.available_levels(0.005) in (13, 14)
    assert display.available_levels(display.critical_contrast) == 255
    assert display.available_levels(0.1) == display.available_levels(-0.1) == 19
    assert display.available_levels(0) == display.available_levels(0.005, mode="single") == 1


def test_fewer_than_170_usable_levels_warn():
    with pytest.warns(GsdfWarning, match="only 163 usable levels, fewer than 170"):
        contrast.calibrate(Monitor(gamma=2.8).measure)
    with warnings.catch_warnings(action="error", category=GsdfWarning):
        contrast.calibrate(Monitor(gamma=2.2).measure)


def test_another_mixer_than_the_one_named_warns_and_still_works():
    monitor = Monitor(f=1 / 20)
    with pytest.warns(GsdfWarning, match="f measures 0.0500, not 0.0625"):
        display = contrast.calibrate(monitor.measure)
    assert monitor.worst_error(display, 0.05, "combined") < 0.01


@pytest.mark.parametrize("gamma", [1.8, 2.2, 2.5, 2.8])
@pytest.mark.parametrize(("procedure", "greens"), [("exact", (0, 255)), ("linear", (128,))])
def test_red_offset(gamma, procedure, greens):
    monitor = Monitor(gamma, f=1 / 8)
    l0 = monitor.luminance([0, 255], 0).mean()
    means = np.mean([monitor.luminance(LEVELS, green) for green in greens], axis=0)
    display = monitor.calibrate(offset_procedure=procedure, levels=52)
    assert display.red_offset == np.abs(means - l0).argmin()


def test_critical_contrast_by_two_readings_and_by_regression():
    monitor = Monitor(2.8, f=1 / 8)
    a, b = (monitor.calibrate(critical_procedure=procedure) for procedure in "AB")
    green = monitor.luminance(a.red_offset, LEVELS)
    assert a.critical_contrast == pytest.approx(np.ptp(green) / (green[0] + green[255]))
    slope = np.cov(LEVELS, green)[0, 1] / LEVELS.var(ddof=1)
    assert b.critical_contrast == pytest.approx(slope * 127.5 / green.mean())
    assert a.critical_contrast != pytest.approx(b.critical_contrast, rel=0.005)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda red, green: 5.0, "does not rise with red"),
        (lambda red, green: 0.0, "does not rise with red"),
        (lambda red, green: 300 - red, "does not rise with red"),
        (lambda red, green: 1 + red**2, "does not rise with green"),
        (lambda red, green: None, r"measure\(0, 0\) returned None"),
        (lambda red, green: np.nan if red == 7 else red, r"measure\(7, 0\) returned nan"),
    ],
)
def test_a_faulty_setup_is_named(measure, message):
    with pytest.raises(InputError, match=message):
        contrast.calibrate(measure)


@pytest.mark.parametrize(
    "options",
    [
        {"f": 0}, {"f": 16}, {"f": "1/16"}, {"f": np.nan}, {"levels": 8}, {"levels": 257},
        {"offset_procedure": "A"}, {"critical_procedure": "C"}, {"linearize_green": "yes"},
    ],
)  # fmt: skip
def test_bad_options_are_refused_before_measuring(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} must"):
        contrast.calibrate(pytest.fail, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_calibration_gives_the_same_luts(tmp_path, encoding):
    display = Monitor(noise=0.002).calibrate(critical_procedure="A", linearize_green=True)
    path = tmp_path / "two.json"
    display.save(str(path))
    resaved = json.dumps(json.loads(path.read_text(), parse_int=float), indent=1)
    path.write_text(resaved, encoding, newline="\r\n")
    loaded = contrast.load(path)
    assert loaded.critical_contrast == display.critical_contrast
    for mode in ("switched", "single", "combined"):
        for asked in (0.005, -0.09, 0.7):
            assert np.array_equal(loaded.luts(asked, mode=mode), display.luts(asked, mode=mode))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d | {"version": 2}, "format version 2"),
        (lambda d: d | {"format": "gsdfdicom-calibration"}, "not a two-channel calibration"),
        (lambda d: [d], "not a two-channel calibration"),
        (lambda d: {k: v for k, v in d.items() if k != "green"}, "green is missing"),
        (lambda d: d | {"ambient_cd_m2": "dim"}, "ambient_cd_m2 must be a luminance"),
        (lambda d: d | {"red_offset": 256}, "red_offset must be"),
        (lambda d: d | {"critical_procedure": []}, "critical_procedure must be"),
        (lambda d: d | {"red": d["red"][:-1]}, "must rise from 0 to 255"),
        (lambda d: d | {"red": [[0, "dark"], *d["red"][1:]]}, "red, reading 1"),
        (lambda d: d | {"red": [[0, 10**400], *d["red"][1:]]}, "red, reading 1"),
        (lambda d: d | {"green": [[n, 1] for n in range(256)]}, "does not rise with green"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage, message):
    path = tmp_path / "two.json"
    calibrated()[1].save(path)
    path.write_text(json.dumps(damage(json.loads(path.read_text()))))
    with pytest.raises(InputError, match=f"two.json: .*{message}"):
        contrast.load(path)


def test_a_file_cut_short_names_its_line(tmp_path):
    path = tmp_path / "two.json"
    calibrated()[1].save(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="line 7: not valid JSON"):
        contrast.load(path)


@pytest.mark.parametrize("included", [False, True])
def test_the_pairs_follow_the_gsdf_at_about_12_bits(tmp_path, included):
    monitor, _ = calibrated(black=0.5, white=400.0)
    _, display = calibrated(black=0.5 + included, white=400.0 + included)
    display.gsdf(ambient=1.0, ambient_included=included).save(tmp_path / "gsdf.json")
    calibration = load_calibration(tmp_path / "gsdf.json")
    assert (calibration.input_bits, calibration.output_bits) == (12, 8)
    red, green, blue = calibration.lut.T
    assert not blue.any()
    shown = monitor.luminance(red, green) + 1.0
    assert calibration.luminance_cd_m2 == pytest.approx(shown, rel=1e-4)
    jnds = standard.jnd_index(shown)
    wanted = np.linspace(standard.jnd_index(1.5), standard.jnd_index(401.0), 4096)
    assert np.abs(jnds - wanted).max() < 0.15  # 256 greys miss by 2 JNDs
    assert np.all(np.diff(jnds) >= 0) and len(set(jnds)) > 2**11.5


def test_the_display_itself_serves_render():
    monitor, display = calibrated(black=0.5, white=400.0)
    (bars,) = patterns.Study("d2-bars", size=(64, 256), steps=256, bits=16).datasets()
    red, green, _ = render(bars, display=display)[:, -1].T
    wanted = np.linspace(standard.jnd_index(0.5), standard.jnd_index(400.0), 256)
    assert standard.jnd_index(monitor.luminance(red, green)) == pytest.approx(wanted, abs=0.25)


def test_the_gsdf_range_can_be_narrowed():
    monitor, display = calibrated(black=0.5, white=400.0)
    red, green, _ = display.gsdf(lmax=250, ratio=250, input_bits=8).lut.T
    assert len(red) == 256
    assert monitor.luminance(red, green)[[0, -1]] == pytest.approx([1, 250], rel=0.005)
