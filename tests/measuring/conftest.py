import os
import subprocess

import pytest

from tests.support import ROOT, need


@pytest.fixture(autouse=True)
def in_scratch_folder_with_no_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


@pytest.fixture(scope="session")
def xvfb():
    reader, writer = os.pipe()
    options = ["-displayfd", str(writer), "-nolisten", "tcp", "-noreset"]
    command = [need("Xvfb"), *options, "-screen", "0", "320x240x24"]
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server:
        try:
            os.close(writer)
            with open(reader) as pipe:
                number = pipe.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()


@pytest.fixture
def screen(xvfb, in_scratch_folder_with_no_screen, monkeypatch):
    """For child processes only: Tk ends a process whose X server goes away."""
    monkeypatch.setenv("DISPLAY", xvfb)
    return xvfb
