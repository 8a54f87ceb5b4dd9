import pytest

from tests.scp.console.web import PASSWORD, Web
from tests.support import cli


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path / "server") as running:
        yield running


@pytest.fixture(scope="session")
def password_hash():
    result = cli("hash-password", input=f"{PASSWORD}\r\n".encode())
    assert result.exit_code == 0, result.stderr
    return result.stdout.strip()
