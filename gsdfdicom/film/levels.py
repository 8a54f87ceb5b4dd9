"""The device that is assumed where no curve was measured: sRGB (IEC 61966-2-1)."""

from functools import cache

import numpy as np

from gsdfdicom.film.model import WHITE, Film, Levels
from gsdfdicom.gsdf import Floats, jnd_index, luminance
from gsdfdicom.presentation_lut import quantize

# sRGB's reference white, and the 1 % of it that flare leaves in black.
_WHITE_CD_M2 = 80.0
_BLACK_CD_M2 = 0.8


def srgb_levels(film: Film, reflective: bool = False) -> Levels:
    """A screen's whole range in equal steps of JND index, or else the densities on paper."""
    if not reflective:
        return screen_levels()
    densities = film.densities()
    # The lowest density is the bare paper, which is a printer's white.
    return _encode(10 ** (densities[WHITE] - densities))


@cache
def screen_levels() -> Levels:
    jnds = np.linspace(jnd_index(_BLACK_CD_M2), jnd_index(_WHITE_CD_M2), WHITE + 1)
    return _encode((luminance(jnds) - _BLACK_CD_M2) / (_WHITE_CD_M2 - _BLACK_CD_M2))


def _encode(linear: Floats) -> Levels:
    curved = 1.055 * np.maximum(linear, 0.0) ** (1 / 2.4) - 0.055
    table = quantize(np.where(linear <= 0.0031308, 12.92 * linear, curved), 8)
    table.flags.writeable = False
    return Levels(table, 255)
