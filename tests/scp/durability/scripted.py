"""An output for tests: a folder that first does what the job's label says."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gsdfdicom_scp.outputs import Rejected, Unavailable
from gsdfdicom_scp.outputs.folder import FolderOutput
from tests.support import ROOT, wait_for
from tests.support.server import FILM


class ScriptedOutput(FolderOutput):
    """It notes each try in the file ``tries``, and obeys until the file ``mended`` exists."""

    def deliver(self, delivery):
        tries, mended = (self.settings.path.with_name(name) for name in ("tries", "mended"))
        order = delivery.summary["label"]
        with tries.open("a") as file:
            print(order, file=file)
        while not mended.exists():
            if order == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            elif order == "raise":
                raise ZeroDivisionError(f"a fault with {delivery.summary['owner_id']}")
            elif order == "exit":
                raise KeyboardInterrupt
            elif order == "reject":
                raise Rejected("the destination takes no such film")
            elif order == "offline":
                raise Unavailable("the destination is switched off")
            elif order == "hang":
                time.sleep(0.05)
            elif order == "pool":  # as composing does; Python waits for such threads at exit
                ThreadPoolExecutor().submit(time.sleep, 600).result()
            elif order == "wait":
                delivery.wait(0.05)
            elif order == "jam":
                delivery.wait(600, Unavailable("paper jam", "FILM JAM"))
            else:
                break
        if order == "sheets":
            self._count_sheets(delivery, tries)
        super().deliver(delivery)

    def _count_sheets(self, delivery, tries):
        """Like a printer, on which a sheet cannot be taken back."""
        if not delivery.progress.get("printed"):
            with tries.open("a") as file:
                print("sheet", file=file)
            wait_for(tries.with_name("mended").exists, "the sheet to come out")
            delivery.save_progress(printed=True)


class Script:
    """Installs the output, also for the processes that a test starts."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.films = folder, folder / "films"
        (package := folder / "site" / "scripted-1.dist-info").mkdir(parents=True)
        (package / "METADATA").write_text("Name: scripted\nVersion: 1\n")
        entry = f"[gsdfdicom.outputs]\nscripted = {__name__}:ScriptedOutput\n"
        (package / "entry_points.txt").write_text(entry)
        monkeypatch.syspath_prepend(package.parent)
        paths = (package.parent, ROOT, os.environ.get("PYTHONPATH", ROOT))
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, paths)))
        output = {"type": "scripted", "path": self.films, "formats": ["dicom"]}
        self.printers = {name: FILM | {"outputs": [output]} for name in ("FILM", "OTHER")}

    @property
    def tries(self):
        path = Path(self.folder, "tries")
        return path.read_text().split() if path.exists() else []

    def wait_for_try(self, order):
        wait_for(lambda: order in self.tries, f"the output to be told to {order}")

    def mend(self):
        (self.folder / "mended").touch()
