"""A cancel that comes while an imager or an archive is already taking a film."""

import pytest
from pydicom.uid import SecondaryCaptureImageStorage

from tests.network.peers import ScriptedPeer
from tests.scp.outputs.printing import GREY, printed, send, serving
from tests.support import scu, wait_for

POINT_OF_NO_RETURN = {
    "dicom-print": ("ACTION", scu.FILM_BOX),
    "dicom-store": ("STORE", SecondaryCaptureImageStorage),
}


@pytest.mark.parametrize("kind", POINT_OF_NO_RETURN)
@pytest.mark.parametrize(("films", "state"), [(1, "done"), (2, "cancelled")])
def test_a_job_is_done_if_all_of_it_arrived(tmp_path, kind, films, state):
    cancelled = []

    def cancel(_event):
        cancelled.append(server.jobs("cancel", server.jobs("list")[0]["id"]))
        return 0

    with ScriptedPeer() as peer, serving(tmp_path, {"type": kind, "to": str(peer.peer)}) as server:
        peer.script[POINT_OF_NO_RETURN[kind]] = [cancel]
        first = send(server, *[GREY] * films)
        wait_for(lambda: cancelled, "the cancel")
        printed(server, GREY)  # so the first has been let go of
        assert server.jobs("show", first)["state"] == state
    assert len(peer.sent(*POINT_OF_NO_RETURN[kind])) == 2
