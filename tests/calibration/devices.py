"""Simulated devices, and measures of them that share no code with the product."""

import warnings
from contextlib import contextmanager

import numpy as np

from gsdfdicom import GsdfWarning
from gsdfdicom.calibration import Curve
from tests.support import DATA, standard

READINGS = DATA / "readings"
(CRT,) = (DATA / "ps3.14").glob("table-D.1-1-*.csv")
EIGHTEEN = np.arange(0, 256, 15)
EVERY = np.arange(256)


def monitor(level, black=0.45, white=320.0):
    return black + (white - black) * (np.asarray(level) / 255) ** 2.2


def colour_monitor(rgb, weights=(0.25, 0.65, 0.10)):
    return monitor(rgb) @ np.array(weights)


def monitor_curve(levels=EVERY, **options):
    return Curve(levels, monitor(levels, **options))


def ideal(levels=EIGHTEEN, black=1.0, white=400.0, top=255):
    """The luminances of a monitor that follows the GSDF."""
    low, high = standard.jnd_index([black, white])
    return standard.luminance(low + (high - low) * np.asarray(levels) / top)


def lum(luminances):
    return np.diff(standard.jnd_index(luminances)).std()


def table(*columns, separator=",", heading=None):
    rows = [separator.join(f"{v:.7g}" for v in row) for row in zip(*columns, strict=True)]
    return "\n".join([heading] * bool(heading) + rows) + "\n"


@contextmanager
def warned():
    """Collects the text of each `GsdfWarning`. Any other warning is an error."""
    messages = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("always", GsdfWarning)
        warnings.showwarning = lambda message, *_: messages.append(str(message))
        yield messages
