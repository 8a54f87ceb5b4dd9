import pytest

from tests.scp.durability.scripted import Script


@pytest.fixture
def script(tmp_path, monkeypatch):
    return Script(tmp_path / "script", monkeypatch)
