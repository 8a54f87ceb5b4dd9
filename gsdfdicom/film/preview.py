"""A small picture of a film, for a screen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsdfdicom.film.levels import screen_levels
from gsdfdicom.film.model import Film, Magnification
from gsdfdicom.film.resample import resample_octets


def preview(film: Film, longest_px: int) -> NDArray[np.uint8]:
    """sRGB levels, grey or RGB, with no side above `longest_px`. A film is never enlarged."""
    rows, columns = film.p_values.shape
    scale = min(longest_px / max(rows, columns), 1.0)
    size = max(round(columns * scale), 1), max(round(rows * scale), 1)
    pixels: NDArray[Any] = film.p_values if film.rgb is None else film.rgb
    table = screen_levels().table if film.rgb is None else np.arange(256)
    picture = np.empty((size[1], size[0], *pixels.shape[2:]), np.uint8)
    resample_octets(pixels, table, picture, size, Magnification.CUBIC)
    return picture
