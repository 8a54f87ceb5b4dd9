"""DCMTK as a peer: its print client, its print server and its storage server."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.uid import ExplicitVRLittleEndian, SecondaryCaptureImageStorage, generate_uid

from tests.support import free_port, is_listening, need, run, wait_for
from tests.support.relay import Relay
from tests.support.scu import PRESENTATION_LUT, lut_table

# Without this, each of DCMTK's messages waits for a delayed acknowledgement.
NO_DELAY = {"TCP_NODELAY": "1"}

# DCMTK sends, and accepts, only what its configuration lists for the printer.
_ABILITIES = {
    "DisplayFormat": "1,1\\1,2\\2,1\\2,2\\2,3\\3,2\\3,3\\3,4\\4,3\\4,4\\4,5\\5,4",
    "FilmSizeID": "14INX17IN\\8INX10IN\\10INX12IN\\11INX14IN\\A4",
    "MediumType": "BLUE FILM\\CLEAR FILM\\PAPER",
    "FilmDestination": "MAGAZINE\\PROCESSOR\\BIN_1",
    "MagnificationType": "CUBIC\\REPLICATE\\BILINEAR\\NONE",
    "SmoothingType": "MEDIUM\\SHARP",
    "ResolutionID": "STANDARD\\HIGH",
    "BorderDensity": "BLACK\\WHITE\\150",
    "EmptyImageDensity": "BLACK\\WHITE\\150",
    "MinDensity": 20,
    "MaxDensity": 320,
    "MaxPDU": 131072,
    "SupportsDecimateCrop": True,
    "SupportsImageSize": True,
    "SupportsTrim": True,
    "PresentationLUTMatchRequired": False,
}


def source_image(pixels, bits=None, path=None, **attributes):
    """A Secondary Capture whose pixels are P-Values, saved if `path` is given.

    It has 8 bits from uint8, else 12; three axes are frames, unless the image is RGB.
    """
    pixels = np.asarray(pixels)
    bits = bits or (8 if pixels.dtype == np.uint8 else 12)
    data = Dataset()
    data.SOPClassUID = SecondaryCaptureImageStorage
    data.StudyInstanceUID, data.SeriesInstanceUID = generate_uid(), generate_uid()
    data.PatientName, data.PatientID, data.Modality = "TEST^PATTERN", "TEST", "OT"
    data.InstanceNumber = 1
    photometric = attributes.pop("PhotometricInterpretation", "MONOCHROME2")
    data.set_pixel_data(pixels.astype("u1" if bits == 8 else "u2"), photometric, bits)
    data.update(attributes)
    if path:
        data.save_as(path, enforce_file_format=True)
    return data


def _write_configuration(folder, printer, *, general=None):
    """A dcmpstat.cfg with one printer. Its least resolution keeps dcmpsprt from scaling."""
    sections = {
        "PRINT": {
            "Directory": folder / "spool",
            "MinPrintResolution": "1\\1",
            "MaxPrintResolution": "16384\\16384",
        },
        "DATABASE": {"Directory": folder / "database"},
        "LUT": {"Directory": folder},
        **(general or {}),
    }
    groups = {
        "GENERAL": sections,
        "COMMUNICATION": {"PRINTER": _ABILITIES | printer},
        "LUT": {"TABLE": {"Filename": "table.dcm"}},
    }
    lines = []
    for group, members in groups.items():
        lines.append(f"[[{group}]]")
        for section, settings in members.items():
            lines += [f"[{section}]", *(f"{key} = {value}" for key, value in settings.items())]
    for name in ("spool", "database"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    path = folder / "dcmpstat.cfg"
    path.write_text("\n".join(lines) + "\n")
    return path


def _tls_settings(folder, ca_file, identity):
    """The [TLS] section and the printer's settings. DCMTK wants a folder of hashed names."""
    (trusted := folder / "trusted").mkdir(parents=True, exist_ok=True)
    name = run(need("openssl"), "x509", "-hash", "-noout", "-in", ca_file).stdout.strip()
    shutil.copy(ca_file, trusted / f"{name}.0")
    printer = {"UseTLS": True, "TLSProfile": "BCP195", "PeerAuthentication": "REQUIRE"}
    if identity:
        shutil.copy(identity.certificate, folder / "own.pem")
        shutil.copy(identity.key, folder / "own.key")
        printer |= {"Certificate": "own.pem", "PrivateKey": "own.key"}
    section = {"TLSDirectory": folder, "CACertificateDirectory": trusted, "UsePEMFormat": True}
    return {"TLS": section}, printer


def _flags(options):
    """``max_density=250`` as ``--max-density 250``; True is a bare flag, a tuple many values."""
    for name, value in options.items():
        if value is not None and value is not False:
            yield f"--{name.replace('_', '-')}"
            yield from () if value is True else value if isinstance(value, tuple) else (value,)


@dataclass(frozen=True)
class Outcome:
    """dcmprscu exits 0 whatever happens, so its log is all there is."""

    log: str

    @property
    def errors(self):
        return [line for line in self.log.splitlines() if line.startswith(("E:", "F:"))]


class PrintScu:
    """dcmpsprt, which prepares a film, and dcmprscu, which sends it.

    `settings` are further keys of the printer's entry in dcmpstat.cfg, such as ImplicitOnly, MaxPDU
    or PresentationLUTinFilmSession. DCMTK applies a LUT itself unless `scp_renders_lut`.
    """

    def __init__(
        self,
        folder,
        port,
        called_ae="FILM",
        *,
        calling_ae="DCMPRSCU",
        bits=12,
        presentation_lut=True,
        scp_renders_lut=False,
        annotation=None,  # an Annotation Display Format ID and a position
        ca_file=None,  # turns TLS on
        identity=None,  # a certificates.Identity
        environment=NO_DELAY,
        **settings,
    ):
        self.folder = Path(tempfile.mkdtemp(prefix="dcmprscu-", dir=folder))
        self._environment = os.environ | environment
        general = {"NETWORK": {"aetitle": calling_ae}}
        printer = {
            "Type": "PRINTER",
            "Aetitle": called_ae,
            "Hostname": "127.0.0.1",
            "Port": port,
            "Supports12Bit": bits == 12,
            "SupportsPresentationLUT": presentation_lut,
            "PresentationLUTPreferSCPRendering": scp_renders_lut,
        }
        if annotation:
            printer["Annotation"] = f"{annotation[1]}\\{annotation[0]}"
        if ca_file:
            section, secured = _tls_settings(self.folder, ca_file, identity)
            general, printer = general | section, printer | secured
        path = _write_configuration(self.folder, printer | settings, general=general)
        self._common = ("--config", path, "--printer", "PRINTER")

    def prepare(self, images, *, bits=None, lut=None, lut_bits=12, **options):
        """Make a stored print of arrays or files, and return its path.

        `lut` is "IDENTITY", "LIN OD" or a table. `options` are dcmpsprt's: ``layout=(4, 5)``,
        ``filmsize="A4"``, ``landscape=True``, ``max_density=250``, ``illumination=150``...
        """
        files = []
        for number, image in enumerate(images):
            if isinstance(image, np.ndarray):
                pixels, image = image, self.folder / f"source-{number}.dcm"
                source_image(pixels, bits, image)
            files.append(image)
        if isinstance(lut, str):
            options[lut.lower().replace(" ", "_")] = True
        elif lut is not None:
            table = lut_table(lut, lut_bits)
            table.SOPClassUID, table.SOPInstanceUID = PRESENTATION_LUT, generate_uid()
            table.ensure_file_meta()
            table.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian  # it ignores an implicit one
            table.save_as(self.folder / "table.dcm", enforce_file_format=True)
            options["plut"] = "TABLE"
        before = set(self.folder.glob("database/SP_*"))
        result = run(need("dcmpsprt"), *self._common, *_flags(options), *files, cwd=self.folder)
        assert result.returncode == 0, result.stderr
        assert not Outcome(result.stderr).errors, result.stderr
        assert "ignoring" not in result.stderr, result.stderr  # an option that had no effect
        (stored_print,) = set(self.folder.glob("database/SP_*")) - before
        return stored_print

    def send(self, *stored_prints, check=True, **options):
        """Send them. With `check`, an error line fails the test.

        `options` are dcmprscu's: ``session_print=True``, ``monochrome1=True``, ``copies=2``,
        ``medium_type="PAPER"``, ``label="..."``, ``dump=True, debug=True``...
        """
        command = (need("dcmprscu"), *self._common, *_flags(options), *stored_prints)
        result = run(*command, cwd=self.folder, env=self._environment)
        outcome = Outcome(result.stdout + result.stderr)
        assert not check or (result.returncode == 0 and not outcome.errors), outcome.log
        return outcome

    def print(self, images, **options):
        """Prepare one film and send it."""
        return self.send(self.prepare(images, **options))


class _Server:
    """A program on a port of its own, which can be stopped and started again."""

    def __init__(self, folder, ae_title, environment):
        self.folder = Path(tempfile.mkdtemp(prefix=f"{type(self).__name__}-", dir=folder))
        self.port, self.ae_title = free_port(), ae_title
        self._own_port = self.port
        self.address = f"{ae_title}@127.0.0.1:{self.port}"
        self._environment = os.environ | environment
        self._process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return (self.folder / "log.txt").read_text(errors="replace")

    def start(self):
        with open(self.folder / "log.txt", "ab") as log:
            self._process = subprocess.Popen(
                [str(word) for word in self._command],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=self._environment,
            )
        wait_for(lambda: self._process.poll() is not None or is_listening(self._own_port), "DCMTK")
        assert self._process.poll() is None, self.log
        return self

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None


@dataclass(frozen=True)
class PrintedFilm:
    """What dcmprscp keeps of a film."""

    stored_print: Dataset
    images: dict  # a Hardcopy Grayscale Image by Image Box Position

    film_box = property(lambda self: self.stored_print.FilmBoxContentSequence[0])
    image_boxes = property(lambda self: self.stored_print.ImageBoxContentSequence)

    @property
    def lut_shape(self):
        luts = self.stored_print.get("PresentationLUTContentSequence")
        return luts[0].get("PresentationLUTShape") if luts else None

    def pixels(self, position=1):
        return self.images[position].pixel_array


class PrintScp(_Server):
    """dcmprscp. `settings` are further keys of its entry; `dump` puts each message in `log`."""

    def __init__(
        self,
        folder,
        ae_title="IMAGER",
        *,
        presentation_lut=True,
        bits=12,
        dump=False,
        ca_file=None,  # turns TLS on, with client certificates
        identity=None,
        environment=NO_DELAY,
        **settings,
    ):
        super().__init__(folder, ae_title, environment)
        # It accepts the Presentation LUT context whatever its settings say, so a relay hides that.
        self._relay, self._own_port = None, self.port if presentation_lut else free_port()
        general = None
        printer = {
            "Type": "LOCALPRINTER",
            "Aetitle": ae_title,
            "Hostname": "127.0.0.1",
            "Port": self._own_port,
            "Supports12Bit": bits == 12,
            "SupportsPresentationLUT": presentation_lut,
        }
        if ca_file:
            general, secured = _tls_settings(self.folder, ca_file, identity)
            printer |= secured
        path = _write_configuration(self.folder, printer | settings, general=general)
        self._command = [need("dcmprscp"), "--config", path, "--printer", "PRINTER"]
        self._command += ["--dump", "--debug"] if dump else []

    def start(self):
        super().start()
        if self._own_port != self.port:
            self._relay = Relay(self.port, self._own_port, PRESENTATION_LUT)
        return self

    def stop(self):
        if self._relay:
            self._relay.server_close()
            self._relay = None
        super().stop()

    def films(self):
        """Each printed film, oldest first. Its files are whole once N-ACTION has been answered."""
        images = {d.SOPInstanceUID: d for d in map(dcmread, self.folder.glob("database/HG_*"))}
        films = []
        for stored in map(dcmread, _oldest_first(self.folder.glob("database/SP_*"))):
            boxes = {
                box.ImageBoxPosition: images[item.ReferencedSOPInstanceUID]
                for box in stored.ImageBoxContentSequence
                for item in box.get("ReferencedImageSequence", [])
            }
            films.append(PrintedFilm(stored, boxes))
        return films


class StoreScp(_Server):
    """storescp. `arguments` are its own, such as ``--refuse``, ``--abort-during`` or ``+xi``."""

    def __init__(self, folder, ae_title="ARCHIVE", *arguments, ca_file=None, identity=None):
        super().__init__(folder, ae_title, NO_DELAY)
        self.incoming = self.folder / "incoming"
        self.incoming.mkdir()
        if ca_file:
            arguments += ("--enable-tls", identity.key, identity.certificate, "+cf", ca_file)
        # Unique names, so that an object sent twice shows twice.
        self._command = [need("storescp"), "-aet", ae_title, "-od", self.incoming, "+uf"]
        self._command += [*arguments, self.port]

    def files(self):
        return _oldest_first(self.incoming.iterdir())

    def datasets(self):
        return [dcmread(path) for path in self.files()]


def _oldest_first(paths):
    return sorted(paths, key=lambda path: (path.stat().st_mtime_ns, path.name))
