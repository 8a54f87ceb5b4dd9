"""The dicom-store output against DCMTK's storescp, and against a scripted archive."""

import numpy as np
import pytest
from pydicom.uid import SecondaryCaptureImageStorage

from tests.network.peers import ABORT, ScriptedPeer
from tests.scp.outputs.printing import (
    GREY,
    RAMP,
    printed,
    send,
    serving,
    wait_for_message,
    wait_for_status,
)
from tests.support import dcmtk, need, run
from tests.support.certificates import Authority

STORE = "STORE", SecondaryCaptureImageStorage
PATIENT = {"patient_name": "Röntgen^Filme", "patient_id": "FILMS"}


@pytest.fixture
def archive():
    with ScriptedPeer() as peer:
        yield peer


def output(address, **keys):
    return {"type": "dicom-store", "to": str(address)} | keys


def test_a_label_is_never_taken_for_a_patient(tmp_path):
    rgb = np.random.default_rng(4).integers(0, 256, (500, 400, 3), np.uint8)
    with (
        dcmtk.StoreScp(tmp_path, "ARCHIVE", "+xi") as scp,
        serving(tmp_path, output(scp.address)) as server,
    ):
        printed(server, rgb, session={"FilmSessionLabel": "DOE^JANE", "OwnerID": "12345"})
    (stored,) = scp.datasets()
    assert (stored.PatientName, stored.PatientID, stored.SeriesDescription) == ("", "", "DOE^JANE")
    assert np.array_equal(stored.pixel_array, rgb)


def test_a_fixed_patient_over_tls_once_the_certificates_are_right(tmp_path):
    authority = Authority(tmp_path / "ca")
    with dcmtk.StoreScp(tmp_path, ca_file=authority.ca_file, identity=authority.server) as scp:
        keys = output(scp.address, tls=True, **PATIENT)
        with serving(tmp_path, keys) as server:
            job_id = send(server, RAMP)
            wait_for_message(server, job_id, "not trusted")
            server.stop()
            ours = {"certificate": authority.client.certificate, "key": authority.client.key}
            keys["tls"] = {"ca": authority.ca_file} | ours
            server.start().wait_for_state("done", job_id)
    (stored,) = scp.datasets()
    assert (stored.PatientName, stored.PatientID) == tuple(PATIENT.values())
    report = run(need("dciodvfy"), scp.files()[0]).stderr
    assert "SCImage" in report
    assert "Error" not in report


def test_a_retry_sends_only_the_unconfirmed_film_and_with_the_same_uids(tmp_path, archive):
    archive.script[STORE] = [0, ABORT, 0x0111, 0xB000]  # it had stored the second after all
    with serving(tmp_path, output(archive.peer)) as server:
        printed(server, GREY, GREY // 2, GREY // 4)
    first, second, again, third = archive.sent(*STORE)
    assert [data.InstanceNumber for data in (first, second, third)] == [1, 2, 3]
    assert again == second
    assert len({data.SOPInstanceUID for data in (first, second, third)}) == 3
    assert len({(data.StudyInstanceUID, data.SeriesInstanceUID) for data in (first, third)}) == 1


def test_an_unknown_ae_title_shows_and_waits(tmp_path, archive):
    keys = output(str(archive.peer).replace("PEER", "OTHER"))
    with serving(tmp_path, keys) as server:
        wait_for_status(server, "CHECK PRINTER")
        job_id = send(server, GREY)
        wait_for_message(server, job_id, "Called AE title")
        server.stop()
        keys["to"] = str(archive.peer)
        server.start().wait_for_state("done", job_id)
    assert len(archive.sent(*STORE)) == 1


@pytest.mark.parametrize(
    ("status", "keys", "state", "words"),
    [
        (0xA700, PATIENT, "done", "A700"),
        (0xA900, {}, "done", "patient_id"),
        (0xA900, PATIENT, "failed", "A900"),
    ],
)
def test_a_refusal_fails_only_if_no_key_could_cure_it(
    tmp_path, archive, status, keys, state, words
):
    archive.script[STORE] = [status]
    with serving(tmp_path, output(archive.peer, **keys)) as server:
        job = server.wait_for_state(state, send(server, GREY))
    assert words in job["outputs"][0]["history"][0]["message"]
