"""gsdfdicom's DICOM Print SCP."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gsdfdicom_scp.service import PrintService

__all__ = ["PrintService"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that ``gsdfdicom --help`` starts without the server.
        if name == "PrintService":
            from gsdfdicom_scp.service import PrintService

            return PrintService
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
