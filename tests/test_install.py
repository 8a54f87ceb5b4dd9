"""``gsdfdicom demo``, as installed away from the checkout."""

import os
import re
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, need, run, standard, unavailable

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def wheel(folder):
    built = run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    assert built.returncode == 0, built.stderr
    return next(folder.glob("gsdfdicom-*.whl"))


def git_url(_folder):
    if run(need("git"), "-C", ROOT, "rev-parse", "HEAD").returncode:
        unavailable("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_prints_a_film_on_the_gsdf(tmp_path, source):
    installed = run(*PIP, "install", *OFFLINE, "--target", tmp_path / "site", source(tmp_path))
    assert installed.returncode == 0, installed.stderr
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = "import gsdfdicom as a, gsdfdicom_scp as b; print(a.__file__, b.__file__, sep='\\n')"
    modules = run(sys.executable, "-c", where, **away).stdout.splitlines()
    assert [Path(module).parents[1] for module in modules] == [tmp_path / "site"] * 2

    demo = run(sys.executable, tmp_path / "site" / "bin" / "gsdfdicom", "demo", **away)
    assert (demo.returncode, demo.stderr) == (0, "")
    steps = re.findall(r"(?m)^ *(\d+) +(\d\.\d+) +(\d\.\d+)$", demo.stdout)
    assert len(steps) >= 5
    for p_value, target, film in steps:
        expected = standard.density(int(p_value) / 4095)
        assert (float(target), float(film)) == pytest.approx((expected, expected), abs=0.002)
    pdf = re.search(r"The film: (.*\.pdf)", demo.stdout)[1]
    assert Path(pdf).read_bytes().startswith(b"%PDF")
