"""Measuring a display: patches, meters and averaging. Private; the commands are the interface.

"The report" is TNO report IZF 1992 B-7.
"""
