"""DICOM clients: `printing` for Print Management, `store` for C-STORE, `peer` for both."""

from gsdfdicom.network.peer import Tls

__all__ = ["Tls"]
