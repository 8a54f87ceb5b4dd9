"""A PostgreSQL of the test's own, on loopback only."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support import free_port, need, run, wait_for

PASSWORD = "not-to-be-logged"


class Postgres:
    """Use it in a `with`. It refuses to run as root, so root runs it as the user postgres."""

    def __init__(self):
        self._programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._as_user = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}
        self._names = (f"spool{number}" for number in itertools.count())
        self.port = free_port()
        self._process = None

    def __enter__(self):
        initdb = self.program("initdb")
        # That user cannot enter pytest's folders.
        self._folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        if self._as_user:
            shutil.chown(self._folder, **self._as_user)
        (self._folder / "password").write_text(PASSWORD)
        (self._folder / "password").chmod(0o644)
        options = ["-U", "tester", "-A", "password", "--pwfile", "password", "--no-sync"]
        options += ["-E", "UTF8", "--no-locale"]
        made = run(initdb, *options, "data", cwd=self._folder, **self._as_user)
        assert made.returncode == 0, made.stderr
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def program(self, name):
        return need(name, *self._programs)

    def url(self, database="postgres"):
        return f"postgresql://tester:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        """Returns its URL."""
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {(name := next(self._names))} {options}")
        return self.url(name)

    def start(self):
        command = [self.program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(self.port)]
        command += ["-k", "", "-c", "shared_buffers=16MB"]
        with open(self._folder / "log", "ab") as log:
            self._process = subprocess.Popen(command, cwd=self._folder, stderr=log, **self._as_user)
        wait_for(self._is_ready, "PostgreSQL")

    def _is_ready(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True

    def crash(self):
        """An immediate shutdown: the next start has to recover from the write-ahead log."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait(90)
