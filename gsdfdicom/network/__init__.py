"""DICOM clients: `printing` for Print Management, `store` for C-STORE, `peer` for both."""
