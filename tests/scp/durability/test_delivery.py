"""Outputs that fail, and stopping in the middle of things."""

import signal
import sqlite3
import time
from contextlib import closing

import pytest

from gsdfdicom import GsdfError
from gsdfdicom_scp import PrintService
from tests.scp.durability.numbered import Stream, delivered, prepare, submit, wait_until_idle
from tests.scp.limits.wire import ABORT, Wire
from tests.support import wait_for
from tests.support.server import Server, ServerProcess


@pytest.mark.parametrize(
    ("order", "reason"), [("raise", "a fault with SOMEBODY"), ("exit", "KeyboardInterrupt")]
)
def test_a_job_that_breaks_its_output_is_set_aside(tmp_path, script, order, reason):
    with Server(tmp_path, script.printers) as server:
        broken = submit(server, 1, FilmSessionLabel=order, OwnerID="SOMEBODY")
        server.wait_for_state("done", submit(server, 2))
        (output,) = server.wait_for_state("failed", broken)["outputs"]
        assert output["message"].startswith("set aside after 5 tries: ")
        assert reason in output["message"]
        assert script.tries.count(order) == 5
        script.mend()
        server.wait_for_state("done", server.jobs("reprint", broken)["id"])
    assert delivered(script.films) == {1: 1, 2: 1}


def test_an_output_that_is_offline_keeps_its_job_and_holds_up_no_other(tmp_path, script):
    with Server(tmp_path, script.printers, spool={"max_retry_s": 0.02}) as server:
        waiting = submit(server, 1, FilmSessionLabel="offline")
        server.wait_for_state("done", submit(server, 2, "OTHER"))
        wait_for(lambda: script.tries.count("offline") > 12, "more tries than a broken job gets")
        script.mend()
        server.wait_for_state("done", waiting)
    assert delivered(script.films) == {1: 1, 2: 1}


def test_waiting_jobs_go_by_priority_and_then_by_age(tmp_path, script):
    with Server(tmp_path, script.printers) as server:
        submit(server, 0, FilmSessionLabel="wait")
        script.wait_for_try("wait")
        for number, priority in enumerate(("LOW", "MED", "HIGH", "MED"), 1):
            submit(server, number, PrintPriority=priority)
        script.mend()
        wait_until_idle(server)
    assert script.tries == ["wait", "3", "2", "4", "1"]


def test_a_job_whose_pixels_are_cut_short_fails_and_makes_no_film(tmp_path, script):
    with Server(tmp_path, script.printers) as server:
        job_id = submit(server, 1, FilmSessionLabel="wait")
        (part,) = (server.data / "spool" / "jobs" / job_id).iterdir()
        part.write_bytes(part.read_bytes()[:-1])
        script.mend()
        (output,) = server.wait_for_state("failed", job_id)["outputs"]
    assert "cut short" in output["message"]
    assert not list(script.films.glob("*/*"))


def test_sigterm_hands_back_what_does_not_finish(tmp_path, script):
    """One output hangs, one waits, a client is silent in mid-film and another keeps printing."""
    server = ServerProcess(tmp_path, script.printers, spool={"max_tries": 1})
    stream = Stream()
    with server, Wire(server.port) as silent:
        hung = submit(server, 1001, FilmSessionLabel="hang")
        waiting = submit(server, 1002, "OTHER", FilmSessionLabel="wait")
        wait_for(lambda: len(script.tries) == 2, "both deliveries")
        prepare(silent, 1003)
        stream.start(server.port)
        stream.wait_for_more(1)
        began = time.monotonic()
        assert server.stop(signal.SIGTERM) == 0
        # The rest allows for a machine that is too busy to run the process at all.
        assert time.monotonic() - began < 10 + 10
        stream.stop()
        assert [kind for kind, _ in silent.rest()] in ([ABORT], [])
        silent.established = False
    assert server.log.splitlines()[-1].endswith("stopped")
    for job_id in hung, waiting:
        (output,) = server.wait_for_state("waiting", job_id)["outputs"]
        assert output["message"] == "handed back: the server stopped"
    script.mend()
    with server:
        wait_until_idle(server)
    stream.acknowledged |= {1001, 1002}
    stream.check(script.films)


def test_a_database_that_does_not_answer_cannot_hold_up_a_stop(tmp_path, script):
    server = ServerProcess(tmp_path, script.printers, server={"stop_timeout_s": 1})
    with server:
        job_id = submit(server, 1, FilmSessionLabel="hang")
        script.wait_for_try("hang")
        with closing(sqlite3.connect(server.data / "spool" / "spool.sqlite3")) as other:
            other.execute("BEGIN IMMEDIATE")
            server.process.terminate()
            assert server.process.wait(25) == 0  # SQLite alone would wait for 30 s
    script.mend()
    with Server(tmp_path, script.printers) as server:
        server.wait_for_state("done", job_id)


def test_work_on_other_threads_cannot_hold_up_a_stop(tmp_path, script):
    server = ServerProcess(tmp_path, script.printers, server={"stop_timeout_s": 1})
    with server:
        job_id = submit(server, 1, FilmSessionLabel="pool")
        script.wait_for_try("pool")
        assert server.stop() == 0
    script.mend()
    with Server(tmp_path, script.printers) as server:
        server.wait_for_state("done", job_id)


def test_a_sheet_that_comes_out_after_the_hand_back_is_not_printed_again(tmp_path, script):
    with Server(tmp_path, script.printers, server={"stop_timeout_s": 1}) as server:
        job_id = submit(server, 1, FilmSessionLabel="sheets")
        script.wait_for_try("sheet")
        workers = list(server.service._engine.dispatcher.workers.values())
    server.wait_for_state("waiting", job_id)
    script.mend()
    wait_for(lambda: not any(worker.thread.is_alive() for worker in workers), "the late output")
    with server:
        server.wait_for_state("done", job_id)
    assert script.tries == ["sheets", "sheet", "sheets"]


def test_two_servers_cannot_share_a_data_directory(tmp_path):
    with Server(tmp_path) as server, Wire(server.port) as scu:
        prepare(scu, 1)
        with pytest.raises(GsdfError, match="another server is using"):
            PrintService(server.config).start()
        assert len(list((server.data / "spool" / "incoming").iterdir())) == 1


def test_a_damaged_or_later_spool_is_refused_and_left_alone(tmp_path):
    with Server(tmp_path) as server:
        submit(server, 1)
    file = server.data / "spool" / "spool.sqlite3"
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE spool_format SET version = 99")
    with pytest.raises(GsdfError, match="has format 99"):
        server.start()
    file.write_bytes(damaged := b"not a database" * 1000)
    with pytest.raises(GsdfError, match=r"cannot open the spool .*not a database"):
        server.start()
    assert file.read_bytes() == damaged
    assert len(list((server.data / "spool" / "jobs").glob("*/*"))) == 1
