"""``gsdfdicom contrast``."""

import json

import pytest
from PIL import Image

from gsdfdicom import contrast, load_calibration
from tests.contrast.monitor import Monitor
from tests.support import cli


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(*arguments):
    return cli("contrast", "--meter", "simulated", *arguments)


def test_it_calibrates_reports_and_plots(tmp_path):
    result = simulate("-o", "two.json", "--gsdf", "gsdf.json", "--plot", "a.png", "--ambient", 2)
    assert result.exit_code == 0, result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"two.json", "gsdf.json", "a.png"}
    monitor = Monitor(black=2.5, white=402.0)
    assert f"{monitor.luminance([0, 255], 0).mean():.4g} cd/m2" in result.stdout
    assert monitor.contrast(contrast.load("two.json").luts(0.005)) == pytest.approx(0.005, rel=0.1)
    gsdf = load_calibration("gsdf.json")
    assert gsdf.ambient_cd_m2 == 2
    assert gsdf.luminance_cd_m2[[0, -1]] == pytest.approx([2.5, 402], rel=1e-4)
    with Image.open("a.png") as picture:
        colours = {colour for _, colour in picture.convert("RGB").getcolors(1 << 20)}
    assert {(0xB3, 0x26, 0x1E), (0x2E, 0x7D, 0x32)} <= colours  # both sweeps


def test_verifying_reads_the_meter_anew():
    assert simulate("-o", "two.json", "--levels", 18, "--attenuation", 0.05).exit_code == 0

    def errors(*arguments):
        data = json.loads(simulate("--verify", "two.json", "--json", *arguments).stdout)
        assert data["f"] == pytest.approx(0.05, rel=0.001)
        rows = [row for row in data["contrasts"] if 0.005 <= row["asked"] < 0.5]
        return [abs(row["switched"]["measured"] / row["asked"] - 1) for row in rows]

    assert max(errors()) < 0.1
    assert min(errors("--gamma", 2.8)) > 0.15  # the monitor has drifted


def test_few_usable_levels_warn():
    result = simulate("-o", "two.json", "--gamma", 2.8, "--levels", 18)
    assert result.exit_code == 0 and "Warning: only 16" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give -o OUT.json"),
        (["--verify", "absent.json"], "absent.json: No such file"),
        (["--verify", "a.json", "--levels", 18], "--levels needs -o"),
        (["-o", "a.json", "--plot", "a.doc"], "must end in .png"),
        (["-o", "a.json", "--plot", "absent/a.png"], "there is no folder absent"),
        (["-o", "a.json", "--gsdf", "a.json"], "named twice"),
        (["-o", "a.json", "--attenuation", 16], "0<x<1"),
        (["-o", "a.json", "--attenuation", "nan"], "nan is not"),
    ],
)
def test_mistakes_are_refused_before_measuring(tmp_path, arguments, message):
    result = simulate(*arguments)
    assert result.exit_code == 2 and message in result.stderr
    assert "Patch" not in result.stderr and not list(tmp_path.iterdir())
