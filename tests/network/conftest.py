import pytest

from tests.network.peers import ScriptedPeer
from tests.support import dcmtk


@pytest.fixture
def scripted():
    with ScriptedPeer() as peer:
        yield peer


@pytest.fixture
def imager(tmp_path):
    with dcmtk.PrintScp(tmp_path) as server:
        yield server
