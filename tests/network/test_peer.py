import sys

import pytest

from gsdfdicom.errors import InputError
from gsdfdicom.network.peer import Peer
from tests.support import run


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("FILM@imager.example:104", ("FILM", "imager.example", 104)),
        (" DRY VIEW @192.0.2.7:65535\n", ("DRY VIEW", "192.0.2.7", 65535)),
        ("A@B:C@dry_view:1", ("A@B:C", "dry_view", 1)),
        ("FILM@[::1]:11112", ("FILM", "::1", 11112)),
        ("FILM@[fe80::1%eth0]:104", ("FILM", "fe80::1%eth0", 104)),
    ],
)
def test_an_address_is_read_and_written_back(text, parts):
    peer = Peer.parse(text)
    assert (peer.ae_title, peer.host, peer.port) == parts
    assert Peer.parse(str(peer)) == peer


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("host:104", "AE title is missing"),
        ("@host:104", "AE title is empty"),
        ("SEVENTEEN_LETTERS@host:104", "17 characters"),
        ("A\\B@host:104", "without a backslash"),
        ("RÖNTGEN@host:104", "ASCII"),
        ("FILM@host", "port is missing"),
        ("FILM@host:", "port is missing"),
        ("FILM@[::1]", "port is missing"),
        ("FILM@::1:104", "needs brackets"),
        ("FILM@:104", "not a host"),
        ("FILM@a b:104", "not a host"),
        ("FILM@a..b:104", "not a host"),
        ("FILM@192.0.2:104", "not a host"),
        ("FILM@[::g]:104", "not a host"),
        ("FILM@host:0", "from 1 to 65535"),
        ("FILM@host:65536", "from 1 to 65535"),
        ("FILM@host:1²", "not a number"),
    ],
)
def test_a_faulty_address_names_its_fault(text, cause):
    with pytest.raises(InputError, match=f"is not AE@HOST:PORT: .*{cause}"):
        Peer.parse(text)


def test_the_options_load_no_dicom_library():
    code = "import sys, gsdfdicom.cli.print; print({'pydicom', 'pynetdicom'} & set(sys.modules))"
    assert run(sys.executable, "-c", code).stdout == "set()\n"
