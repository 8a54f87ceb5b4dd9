"""The roots of every exception and warning that gsdfdicom raises on purpose."""


class GsdfError(Exception):
    """Work that could not be done. The message names the cause; commands exit with 1."""


class InputError(GsdfError, ValueError):
    """A faulty file, value or option. Commands exit with 2."""


class GsdfWarning(UserWarning):
    """Something was repaired, clamped or left out, and the work went on."""
